"""`schema`: columns that are lost or new."""

from __future__ import annotations

from typing import NamedTuple

from irstream.checking.levels import Levels
from irstream.checking.verdict import Finding
from irstream.model.baseline import Baseline, renamed
from irstream.model.matching import match
from irstream.table.rows import Rows
from irstream.text.wording import quoted


class Matched(NamedTuple):
    """The columns that both sides have, in the batch's order and spelling. With none, `baseline` is None."""

    rows: Rows
    baseline: Baseline | None
    findings: list[Finding]


def compare(rows: Rows, baseline: Baseline, levels: Levels, chosen: bool) -> Matched:
    """`chosen` says that the user named the batch's columns, so that the others are not lost."""
    matching = match(baseline.columns, baseline.named, rows)
    empty = {rows.columns[at] for at in match(baseline.empty_columns, rows.named, rows).positions.values()}
    lost, new = matching.lost, [name for name in matching.new if name not in empty]
    if matching.positions:
        lost, new = [] if chosen else lost, [] if baseline.chosen and not chosen else new
    if not rows.named and (lost or new):
        # Any of the columns may be the odd one, and then all after it would be held to the wrong standard.
        count = len(baseline.columns) + len(baseline.empty_columns)
        message = (
            f"The data have {len(rows.columns):,} columns, not the expected {count:,}, and no names to match "
            "them by, so no value was checked."
        )
        return Matched(rows, None, [Finding("schema", "fail", lost or new, message, len(lost or new))])
    findings = []
    if lost and (level := levels.reached(len(lost)) if matching.positions else "fail"):
        reasons = "".join(f" {name!r}: {rows.left_out[name]}." for name in lost[:6] if name in rows.left_out)
        message = f"The data lack {_columns(lost, 'expected')}: {quoted(lost)}.{reasons}"
        findings.append(Finding("schema", level, lost, message, len(lost)))
    if new and levels.reached(len(new)):
        message = f"The data have {_columns(new, 'new')}, which went unchecked: {quoted(new)}."
        findings.append(Finding("schema", "warn", new, message, len(new)))
    if not matching.positions:
        return Matched(rows, None, findings)
    baseline, shared = matching.shared(baseline, rows)
    return Matched(shared, renamed(baseline, shared.columns, rows.named), findings)


def _columns(names: list[str], adjective: str) -> str:
    return f"one {adjective} column" if len(names) == 1 else f"{len(names):,} {adjective} columns"
