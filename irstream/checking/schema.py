"""Match a batch's columns with its baseline's, and report those that are lost or new."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from irstream.checking.levels import Levels
from irstream.checking.verdict import Finding
from irstream.estimate.sample import listing
from irstream.model.baseline import Baseline, locate_columns, positions_in, restrict
from irstream.table.rows import Rows


class Matched(NamedTuple):
    """The columns that both sides have, in the batch's order and spelling. With none, `baseline` is None."""

    rows: Rows
    baseline: Baseline | None
    findings: list[Finding]


def match(rows: Rows, baseline: Baseline, levels: Levels, chosen: bool) -> Matched:
    """`chosen` says that the user named the batch's columns, so that the others are not lost."""
    positions = positions_in(baseline, rows)
    pairs = sorted((position, index) for index, position in enumerate(positions) if position is not None)
    lost = [name for name, position in zip(baseline.columns, positions, strict=True) if position is None]
    known = {*positions, *locate_columns(baseline.empty_columns, rows.named, rows)}
    new = [name for position, name in enumerate(rows.columns) if position not in known]
    if pairs:
        lost, new = [] if chosen else lost, [] if baseline.chosen and not chosen else new
    if not rows.named and (lost or new):
        # Any of the columns may be the odd one, and then all after it would be held to the wrong standard.
        count = len(baseline.columns) + len(baseline.empty_columns)
        message = (
            f"The data have {len(rows.columns):,} columns and the baseline {count:,}, with no names to match "
            "them by, so no value was checked."
        )
        return Matched(rows, None, [Finding("schema", "fail", lost or new, message, len(lost or new))])
    findings = []
    if lost and (level := levels.reached(len(lost)) if pairs else "fail"):
        reasons = "".join(f" {name!r}: {rows.left_out[name]}." for name in lost[:6] if name in rows.left_out)
        message = f"The data lack {_columns(lost)} of the baseline: {listing(lost)}.{reasons}"
        findings.append(Finding("schema", level, lost, message, len(lost)))
    if new and levels.reached(len(new)):
        message = f"The baseline lacks {_columns(new)} of the data, which went unchecked: {listing(new)}."
        findings.append(Finding("schema", "warn", new, message, len(new)))
    if not pairs:
        return Matched(rows, None, findings)
    shared = rows.take([position for position, _ in pairs])
    baseline = restrict(baseline, [index for _, index in pairs])
    return Matched(shared, replace(baseline, columns=shared.columns, named=rows.named), findings)


def _columns(names: list[str]) -> str:
    return "one column" if len(names) == 1 else f"{len(names):,} columns"
