"""Tell the causes of bad rows apart, so that each gets one finding."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.checking.blame import cause
from irstream.checking.verdict import Finding
from irstream.model.judge import Judge
from irstream.model.streaks import Streaks

_MOST_CAUSES = 4  # gross cells in more columns than this are one fault that strikes anywhere
_AS_MANY = 0.9  # a finding with this part of a later one's rows tells as much
_MISNAMED = 0.5  # one that blames another column gives way to a later one with this part of its rows


class Cause(NamedTuple):
    """Some of the flagged rows, the columns to blame for them, and a clause that says so."""

    rows: Mask
    columns: list[str]
    why: str
    gross: bool


def causes_of(judge: Judge, good: Floats, flagged: Floats, gross: Mask) -> list[Cause]:
    """One for each column with `gross` cells, most first, and one for the other flagged rows.

    Rows that blame a column of an earlier cause belong to it, as those of two swapped columns do.
    """
    parts: list[Mask] = []
    left: Mask = np.ones(len(flagged), bool)
    while (counts := gross[left].sum(0)).any() and len(parts) <= _MOST_CAUSES:
        parts.append(left & gross[:, counts.argmax()])
        left = left & ~parts[-1]
    if len(parts) > _MOST_CAUSES:
        left = np.asarray(~gross.any(1))
        parts = [~left]

    def cause_of(rows: Mask) -> Cause:
        columns = np.asarray(gross[rows].any(0))
        return Cause(
            rows, *cause(judge, good, flagged[rows], columns if columns.any() else None), bool(columns.any())
        )

    causes: list[Cause] = []
    for found in map(cause_of, filter(np.any, [*parts, left])):
        same = [at for at, other in enumerate(causes) if set(found.columns[:1]) & set(other.columns)]
        if same:
            causes[same[0]] = cause_of(causes[same[0]].rows | found.rows)
        else:
            causes.append(found)
    return causes


def in_the_same_rows(streaks: Streaks) -> Iterator[Streaks]:
    """The first streak with those that lie mostly within it, and so on for the rest."""
    while len(streaks.columns):
        shared = np.minimum(streaks.stops, streaks.stops[0]) - np.maximum(streaks.starts, streaks.starts[0])
        alike = 2 * shared > streaks.lengths
        yield streaks.where(alike)
        streaks = streaks.where(~alike)


def one_for_each_cause(findings: Sequence[Finding]) -> list[Finding]:
    """A stretch of wrong rows may be flagged, frozen and displaced at once.

    Of `contamination` findings about the same columns, the first stays unless a later one covers more rows.
    """
    kept: list[Finding] = []
    for finding in findings:
        same = [other for other in kept if _same_cause(other, finding)]
        if all(_tells_more(finding, other) for other in same):
            kept = [*(other for other in kept if other not in same), finding]
    return kept


def _same_cause(first: Finding, later: Finding) -> bool:
    if not first.kind == later.kind == "contamination" or not later.columns:
        return False
    copies = not first.columns and len(later.columns) > 1
    # A failure is not given up for a longer stretch of another column, which may overlap it by chance.
    among = bool(set(first.columns[:1]) & set(later.columns))
    return (
        copies
        or later.columns[0] in first.columns
        or (among and (first.level == "warn" or not _tells_more(later, first)))
    )


def _tells_more(later: Finding, first: Finding) -> bool:
    """Flagged rows may blame a neighbour of the broken column, which a stretch never does."""
    if later.level != first.level:
        return later.level == "fail"
    misnamed = bool(first.columns) and first.columns[0] not in later.columns
    return first.value * (_MISNAMED if misnamed else 1 / _AS_MANY) < later.value
