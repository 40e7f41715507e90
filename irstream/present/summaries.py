"""What a person is told of each result. The terminal and Prefect's artifacts lay out the same words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from irstream.estimate.result import Estimate, deviations_of, model_of
from irstream.estimate.sample import MOST_SKIPPED
from irstream.model.roles import MEASUREMENT
from irstream.storage import Location, redact
from irstream.table.columns import MATRIX_COLUMNS
from irstream.table.labels import groups_named
from irstream.text.wording import listing, percent

if TYPE_CHECKING:
    import pandas as pd

    from irstream import Baseline, Cleaned, Verdict

_MOST_LINES, _MOST_NAMES, _MOST_GROUPS = 20, 20, 5  # that fit on a screen
_MOST_GROUP_LINES = 2 * _MOST_LINES
_POPULATION = 0.05  # share of flagged rows from which a caveat is worth its line
_SLIGHT = 0.01  # standard deviations by which two means may differ without a word


@dataclass(frozen=True)
class Summary:
    """Sentences, a table whose first line is its header, and more sentences. Every part is plain text."""

    lead: Sequence[str]
    table: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    text_columns: int = 1  # the table's other columns hold numbers


def of_result(result: Estimate | pd.DataFrame) -> Summary:
    """The summary of an estimate, or of the table of groups."""
    return _of_estimate(result) if isinstance(result, Estimate) else _of_groups(result)


def of_baseline(baseline: Baseline, output: Location) -> Summary:
    """The summary of a baseline that was saved."""
    lead = f"Saved the baseline of {_count(baseline.rows, 'row')} to {redact(output)}."
    columns = f"It has {_count(len(baseline.columns), 'column')}: {_names(baseline.columns)}."
    if baseline.by is not None:
        names = groups_named(baseline.by, baseline.groups)
        columns += f" It holds {_count(len(baseline.groups), 'group')}: {names}."
    return Summary(
        [lead, columns, *_roles(baseline.roles), *_left_out(baseline.left_out)], warnings=baseline.warnings
    )


def of_verdict(verdict: Verdict, steps: Sequence[str] = ()) -> Summary:
    """The summary of a check. `steps` say what the user can do next, and come last."""
    lead = [f"{verdict.status.upper()}: {verdict.summary}"]
    lead += [f"{found.kind} ({found.level}): {found.message}" for found in verdict.findings]
    rest = _of_estimate(verdict.estimate) if verdict.estimate else Summary(())
    if verdict.by is not None:
        rest = _group_lines(verdict.by, verdict.groups, text_columns=2)
    if verdict.estimate and verdict.estimate.flagged_rows and not bad_row_levels(verdict):
        lead.append(f"Flagged: {_count(verdict.estimate.flagged_rows, 'row')}, not enough for a finding.")
    warnings = list(dict.fromkeys([*verdict.warnings, *rest.warnings]))
    return replace(rest, lead=lead, notes=[*rest.notes, *steps], warnings=warnings)


def bad_row_levels(verdict: Verdict) -> set[str]:
    """The levels of the findings that are about some of the rows, and not about the batch as a whole."""
    return {found.level for found in verdict.findings if found.kind == "contamination"}


def fails(verdict: Verdict, strict: bool) -> bool:
    """Whether the verdict fails its command or its flow run."""
    return verdict.status == "fail" or (strict and verdict.status == "warn")


def of_cleaned(cleaned: Cleaned, output: Location, quarantine: Location) -> Summary:
    """The summary of a table that was split."""
    if cleaned.estimate:
        estimate, skipped = _of_estimate(cleaned.estimate), cleaned.estimate.skipped_rows
    else:
        worst = sorted(
            cleaned.groups, key=lambda line: -(line["flagged_rows"] + line["skipped_rows"]) / line["rows"]
        )
        skipped, size = (sum(line[name] for line in worst) for name in ("skipped_rows", "rows"))
        lead = [
            f"{_count(len(worst), 'group')}. {_bad_rows(cleaned.quarantined_rows - skipped, size - skipped)}"
        ]
        estimate = replace(_group_lines(str(cleaned.by), worst), lead=lead, warnings=cleaned.warnings)
    kept = f"Kept {_count(cleaned.kept_rows, 'row')} in {redact(output)}."
    why = f", {skipped:,} of them for missing values" if skipped else ""
    quarantined = f"Quarantined {_count(cleaned.quarantined_rows, 'row')} in {redact(quarantine)}{why}."
    rows = cleaned.kept_rows + cleaned.quarantined_rows
    gaps = (
        f"{percent(skipped / rows)} of the rows ({skipped:,}) lack a value, and were quarantined for that "
        "alone. To judge them on the cells that they have, pass --missing keep."
    )
    lead = [gaps] * (skipped > MOST_SKIPPED * rows) + [*estimate.lead, kept, quarantined]
    return replace(estimate, lead=lead)


def _of_estimate(estimate: Estimate) -> Summary:
    shown, notes = np.arange(len(estimate.columns)), []
    deviations = deviations_of(estimate)
    if len(shown) > _MOST_LINES:
        with np.errstate(all="ignore"):
            change = np.abs(estimate.mean - estimate.plain_mean) / deviations
        shown = np.sort(np.argsort(-np.nan_to_num(change), kind="stable")[:_MOST_LINES])
        notes.append(f"Of {len(estimate.columns):,} columns, these are the {_MOST_LINES} that differ most.")
    figures = {"robust mean": estimate.mean, "plain mean": estimate.plain_mean}
    admission = model_of(estimate).admission
    verb = "are bad" if admission.blanks is None else "have a bad cell"
    lead = [_bad_rows(estimate.flagged_rows, estimate.rows, verb)]
    takes_baseline = len(estimate.columns) <= MATRIX_COLUMNS
    if model_of(estimate).alone and estimate.flagged_rows >= _POPULATION * estimate.rows:
        lead.append(
            "An honest group far from the rest would be flagged too."
            + " If there is one, pass a --baseline of trusted rows that includes it." * takes_baseline
        )
    if estimate.doubtful_rows:
        lead.append(
            f"Doubtful: {_count(estimate.doubtful_rows, 'far row')}, kept since they may be honest extremes."
            + " A --baseline of rows that you trust settles it." * takes_baseline
        )
        if (np.abs(estimate.mean - estimate.strict_mean) > _SLIGHT * deviations).any():
            figures["without doubtful"] = estimate.strict_mean
    cells = {title: [_number(values[at]) for at in shown] for title, values in figures.items()}
    counts = list(estimate.counts.values())
    if min(counts) < estimate.rows:
        cells["values present"] = [f"{counts[at]:,}" for at in shown]
    lines = zip((estimate.columns[at] for at in shown), *cells.values(), strict=True)
    if estimate.skipped_rows and admission.keeps_gaps:
        notes.append(f"Skipped {_count(estimate.skipped_rows, 'row')} with no value at all.")
    elif estimate.skipped_rows:
        gaps = sorted(estimate.missing.items(), key=lambda item: -item[1])
        by_column = _names([f"{name} ({count:,})" for name, count in gaps if name not in estimate.left_out])
        notes.append(f"Skipped {_count(estimate.skipped_rows, 'row')} for missing values in: {by_column}.")
    notes += _roles(estimate.roles) + _left_out(estimate.left_out)
    return Summary(lead, [("column", *cells), *lines], notes, estimate.warnings)


def _of_groups(table: pd.DataFrame) -> Summary:
    width = table["column"].nunique()
    groups = table.iloc[::width]
    lead = f"{_count(len(groups), 'group')}. {_bad_rows(groups['flagged_rows'].sum(), groups['rows'].sum())}"
    shown, notes = table, []
    if len(table) > _MOST_GROUP_LINES:
        shares = (table["flagged_rows"] / table["rows"].clip(lower=1)).to_numpy()
        count = _MOST_GROUP_LINES // width * width or _MOST_GROUP_LINES  # whole groups, if one fits
        shown = table.iloc[np.argsort(-shares, kind="stable")[:count]]
        order = ", by the share of flagged rows" if shares.any() else ""
        notes.append(f"These are the first {count} of {len(table):,} lines{order}. -o writes them all.")
    lines = [
        (str(x.group), x.column, _number(x.mean), _number(x.plain_mean), f"{x.rows:,}", f"{x.flagged_rows:,}")
        for x in shown.itertuples()
    ]
    if skipped := groups["skipped_rows"].sum():
        notes.append(f"Skipped {_count(skipped, 'row')} for missing values.")
    warned = groups[groups["warnings"] != ""].sort_values("converged", kind="stable")
    alike = list(warned.groupby("warnings", sort=False)["group"])[:_MOST_GROUPS]
    warnings = [
        f"Group{'s' * (len(names) > 1)} {listing(map(str, names), _MOST_GROUPS)}: {text}"
        for text, names in alike
    ]
    if len(warned) > sum(len(names) for _, names in alike):
        unsettled = int((~groups["converged"]).sum())
        also = f", and {unsettled:,} did not converge" if unsettled else ""
        warnings.append(f"In all, {len(warned):,} groups have warnings{also}. --json gives them all.")
    header = ("group", "column", "robust mean", "plain mean", "rows", "flagged")
    notes += _left_out(table.attrs["left_out"])
    return Summary([lead], [header, *lines], notes, [*table.attrs["warnings"], *warnings], text_columns=2)


def _group_lines(by: str, lines: Sequence[Mapping[str, Any]], text_columns: int = 1) -> Summary:
    """The worst few of some groups, which come first."""
    header = [by, *(name.removesuffix("_rows") for name in list(lines[0])[1:])]
    cells = [
        [f"{cell:,}" if isinstance(cell, int) else cell or "(no label)" for cell in line.values()]
        for line in lines[:_MOST_GROUPS]
    ]
    notes = [f"These are the worst {len(cells)} of {len(lines):,} groups. --json gives them all."]
    return Summary((), [header, *cells], notes * (len(cells) < len(lines)), text_columns=text_columns)


def _bad_rows(flagged: int, rows: int, verb: str = "are bad") -> str:
    if not flagged:
        return f"No row is flagged as bad, of {rows:,}."
    share = np.format_float_positional(100 * flagged / rows, precision=2, fractional=False, trim="-")
    return f"About {share}% of these rows {verb}: {flagged:,} of {rows:,}."


def _roles(roles: Mapping[str, str]) -> list[str]:
    taken = [
        f"{role}s: {_names([name for name, its in roles.items() if its == role])}"
        for role in dict.fromkeys(roles.values())
        if role != MEASUREMENT
    ]
    advice = "Only wildly wrong values count there. --role COLUMN=measurement checks one in full."
    return [f"Taken as {'; as '.join(taken)}. {advice}"] if taken else []


def _left_out(left_out: Mapping[str, str]) -> list[str]:
    return [
        f"Left out ({reason}): {_names([name for name, why in left_out.items() if why == reason])}."
        for reason in dict.fromkeys(left_out.values())
    ]


def _names(names: Sequence[str]) -> str:
    return listing((name or "(no name)" for name in names), _MOST_NAMES, None)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _number(value: float) -> str:
    """Large values keep their last digits, since that is where two means of a timestamp differ."""
    return f"{value:,.2f}" if 1e4 <= abs(value) < 1e14 else f"{value:#.6g}"
