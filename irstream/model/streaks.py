"""Streaks: consecutive rows in which a column keeps one value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask

_KEPT = 32  # streaks of a column at its resting value, and as many at others
_ROUGH = 0.6  # a mean step, in standard deviations. Independent Gaussian rows have 1.13


def is_rough(cells: Floats) -> bool:
    """Whether a value says little about the next one. There are two or more, and no gap."""
    return bool(np.abs(np.diff(cells)).mean() > _ROUGH * cells.std())


class Streaks(NamedTuple):
    """One entry a streak of two rows or more, ordered by column. A gap ends a streak."""

    columns: Integers
    starts: Integers
    lengths: Integers
    values: Floats

    @classmethod
    def within(cls, values: Floats) -> Streaks:
        """All that some rows hold."""
        same = values[1:] == values[:-1]
        tied = np.flatnonzero(same.any(0))
        padded = np.zeros((len(tied), len(values) + 1), bool)
        padded[:, 1:-1] = same.T[tied]
        flat = padded.ravel()
        edges = np.flatnonzero(flat[1:] != flat[:-1])
        places, starts = np.divmod(edges[::2], len(values) + 1)
        columns = tied[places]
        found = cls(columns, starts, edges[1::2] - edges[::2] + 1, values[starts, columns].astype(float))
        return found.where(np.isfinite(found.values))  # an infinite cell is a gap

    @classmethod
    def together(cls, *parts: Streaks) -> Streaks:
        streaks = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return streaks.where(np.argsort(streaks.columns, kind="stable"))

    @property
    def stops(self) -> Integers:
        return self.starts + self.lengths

    def where(self, chosen: Mask | Integers) -> Streaks:
        return Streaks(self.columns[chosen], self.starts[chosen], self.lengths[chosen], self.values[chosen])

    def later(self, rows: int) -> Streaks:
        return self._replace(starts=self.starts + rows)

    def of_columns(self, positions: list[int]) -> Streaks:
        """Those of the columns at these rising positions, which are numbered anew."""
        kept = self.where(np.isin(self.columns, positions))
        return kept._replace(columns=np.searchsorted(positions, kept.columns))

    def records(self, width: int) -> Records:
        """The longest of each of `width` columns."""
        at_rest, elsewhere, resting = np.ones(width), np.ones(width), np.zeros(width)
        lengths = self.lengths.astype(float)
        np.maximum.at(at_rest, self.columns, lengths)
        top = lengths == at_rest[self.columns]
        resting[self.columns[top]] = self.values[top]
        np.maximum.at(elsewhere, self.columns, lengths * (self.values != resting[self.columns]))
        return Records(resting, at_rest, elsewhere)

    def longest(self) -> Streaks:
        """A bounded number that includes the records, and those that come near them."""
        records = self.records(int(self.columns.max(initial=0)) + 1)
        near = self.where(2 * self.lengths > records.for_streaks(self))
        kinds = 2 * near.columns + (near.values != records.resting[near.columns])
        order = np.lexsort((near.starts, -near.lengths, kinds))
        ranks = np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order])
        return near.where(order[ranks < _KEPT])


class Records(NamedTuple):
    """For each column: the value of its longest streak, that length, and the longest at any other value.

    Rain rests at 0 for weeks, and that must not excuse a gauge that sticks at 3.
    """

    resting: Floats
    at_rest: Floats
    elsewhere: Floats

    def for_streaks(self, streaks: Streaks) -> Floats:
        """The record that each streak is up against."""
        at = streaks.columns
        return np.where(streaks.values == self.resting[at], self.at_rest[at], self.elsewhere[at])

    def join(self, other: Records) -> Records:
        """The records of both sets of rows."""
        lesser = np.where(self.resting == other.resting, 1, np.minimum(self.at_rest, other.at_rest))
        return Records(
            np.where(self.at_rest >= other.at_rest, self.resting, other.resting),
            np.maximum(self.at_rest, other.at_rest),
            np.maximum.reduce([self.elsewhere, other.elsewhere, lesser]),
        )
