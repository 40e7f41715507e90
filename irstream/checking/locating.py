"""Where the flagged rows sit, and which are the worst."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers
from irstream.estimate.worst import Worst, WorstRows
from irstream.model.judge import Judge
from irstream.table.rows import Cells

_STRETCHES, _SHORTEST_STRETCH = 100, 20  # in which flagged rows are counted; the rows of each
_WORST, _SPARE = 20, 3  # rows that a report lists; times as many are kept while the judge may change
_CROWDED = 200  # a stretch with so many times fewer flagged rows than the fullest holds only strays
_MOST = 0.8  # the share of the flagged rows that a message calls most


class Located(NamedTuple):
    """For each equal stretch of the rows: how many are flagged, and the first and last of those."""

    counts: Integers
    firsts: Integers
    lasts: Integers
    worst: Worst

    def moved(self, in_table: Callable[[Integers], Integers]) -> Located:
        """With the table's positions, where the rows are those of one group."""
        positions = in_table(np.concatenate((self.firsts, self.lasts, self.worst.positions)))
        firsts, lasts, worst = np.split(positions, [len(self.counts), 2 * len(self.counts)])
        return Located(self.counts, firsts, lasts, self.worst._replace(positions=worst))


@dataclass(frozen=True)
class Locate:
    """The pass that finds the flagged among `size` rows from position `first` on. It scores only those."""

    judge: Judge
    first: int
    size: int
    most: int = _WORST
    label = "bad rows"

    @property
    def edges(self) -> Integers:
        """The first position of each stretch, and the end of the last."""
        count = min(_STRETCHES, max(self.size // _SHORTEST_STRETCH, 1))
        return self.first + np.arange(count + 1) * self.size // count

    def block(self, cells: Cells, start: int) -> Located:
        flagged = np.flatnonzero(self.judge.flags(cells.values))
        return self.among(cells.values[flagged], start + flagged)

    def among(self, flagged: Floats, positions: Integers) -> Located:
        """From some flagged rows and their positions, in order."""
        worst = WorstRows(self.judge, self.most).among(flagged, positions)
        cuts = np.searchsorted(positions, self.edges)
        counts, padded = np.diff(cuts), np.append(positions, 0)
        return Located(
            counts,
            np.where(counts, padded[cuts[:-1]], self.first + self.size),
            np.where(counts, padded[cuts[1:] - 1], -1),
            worst,
        )

    def merge(self, left: Located, right: Located) -> Located:
        return Located(
            left.counts + right.counts,
            np.minimum(left.firsts, right.firsts),
            np.maximum(left.lasts, right.lasts),
            WorstRows(self.judge, self.most).merge(left.worst, right.worst),
        )

    @classmethod
    def early(cls, first: int, size: int, judge: Judge) -> Locate:
        """With a judge that a pass may still correct. So it keeps spare rows, to `settle` later."""
        return cls(judge, first, size, _SPARE * _WORST)

    def settle(self, located: Located) -> Located:
        """What an `early` one has found, with this judge's scores."""
        positions, _, values = located.worst
        return located._replace(worst=WorstRows(self.judge, self.most).among(values, positions))


def whereabouts(located: Located, flagged_rows: int) -> str:
    """The shortest run of stretches that holds most flagged rows, if it is a small part of the data."""
    counts, total = located.counts, int(located.counts.sum())
    if total == 1:
        return f"It is row {located.lasts.max():,}."
    crowded = np.flatnonzero(counts >= max(counts.max() / _CROWDED, 1))
    sums = np.concatenate(([0], counts.cumsum()))
    for share in (1, _MOST):
        spans = [
            (last - first, first, last)
            for first in crowded
            for last in crowded[sums[crowded + 1] - sums[first] >= share * counts[crowded].sum()][:1]
        ]
        if spans and min(spans)[0] < len(counts) / 2:
            _, first, last = min(spans)
            amount = "They" if sums[last + 1] - sums[first] == total else "Most"
            roughly = "" if total == flagged_rows else "roughly "  # only a sample was located
            return (
                f"{amount} lie {roughly}between rows {located.firsts[first]:,} and {located.lasts[last]:,}."
            )
    return "They are scattered through the data."
