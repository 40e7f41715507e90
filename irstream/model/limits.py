"""Limits on each column's cells, and copies of one row: what can be seen in raw values, with no frame."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from irstream.arrays import Floats, Integers, Mask, by_column

End = tuple[int, int, float]  # a column, a side (1 or -1), and the limit of the values times that side


@dataclass(frozen=True, eq=False)
class Limits:
    """A cell is outside below `low` or above `high`. `unit` is its column's standard deviation."""

    low: Floats
    high: Floats
    unit: Floats

    @classmethod
    def none(cls, unit: Floats) -> Limits:
        """The limits that every value is within."""
        return cls(np.full(len(unit), -np.inf), np.full(len(unit), np.inf), unit)

    @classmethod
    def of(cls, ends: Iterable[End], unit: Floats) -> Limits:
        """The innermost of these ends on each side."""
        limits = cls.none(unit)
        for index, side, at in ends:
            if side > 0:
                limits.high[index] = min(limits.high[index], at)
            else:
                limits.low[index] = max(limits.low[index], -at)
        return limits

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def at_least(self, anchor: Floats, reach: Floats) -> Limits:
        """These limits, but no nearer to the anchor than `reach` where that is a number."""
        return replace(self, low=np.fmin(self.low, anchor - reach), high=np.fmax(self.high, anchor + reach))

    def within(self, other: Limits) -> Limits:
        """The tighter limit on each side."""
        return replace(self, low=np.maximum(self.low, other.low), high=np.minimum(self.high, other.high))

    @np.errstate(over="ignore")
    def outside(self, values: Floats) -> Mask:
        """Which cells are outside. A gap is not."""
        cells: Mask = by_column(np.less, values, self.low.astype(values.dtype))
        cells |= by_column(np.greater, values, self.high.astype(values.dtype))
        return cells

    def touched(self, values: Floats) -> Mask:
        """Which rows have a cell outside."""
        rows = np.zeros(len(values), bool)
        rows[np.flatnonzero(self.outside(values)) // values.shape[1]] = True
        return rows

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, values: Floats) -> Floats:
        """A score that is above 0 for a row with a cell outside, and grows slowly with how far out it is."""
        rows, columns = np.divmod(np.flatnonzero(self.outside(values)), values.shape[1])
        cells, scores = values[rows, columns].astype(float), np.full(len(values), -1.0)
        beyond = np.maximum(self.low[columns] - cells, cells - self.high[columns]) / self.unit[columns]
        np.maximum.at(scores, rows, np.log1p(np.clip(beyond, 1e-6, 1e15)))
        return scores


@dataclass(frozen=True, eq=False)
class Copies:
    """The score that is above 0 for a row whose `columns` hold `cells`, or mostly so and else gaps.

    A gap in `cells` is matched by a gap alone, or rows that differ there would all count as one.
    """

    columns: Integers
    cells: Floats

    @np.errstate(over="ignore")
    def __call__(self, values: Floats) -> Floats:
        rows = np.arange(len(values))
        for column, cell in zip(self.columns, self.cells.astype(values.dtype), strict=True):
            found = values[rows, column]
            rows = rows[(found == cell) | np.isnan(found)]
            if not len(rows):
                break
        scores = np.full(len(values), -1.0)
        scores[rows[2 * np.isnan(values[np.ix_(rows, self.columns)]).sum(1) < len(self.columns)]] = 1
        return scores


def commonest(values: Floats, columns: Integers) -> tuple[Copies, Integers]:
    """The row that is repeated most in these columns, and the counts of all distinct rows, largest first.

    Rows of mostly gaps tie by chance, and do not count.
    """
    cells = np.array(values[:, columns] + 0, order="C")  # adding 0 turns −0 into 0
    if (gaps := np.isnan(cells)).any():
        cells = cells[2 * gaps.sum(1) < len(columns)]
    if not cells.size:
        return Copies(columns[:0], np.zeros(0)), np.zeros(1, int)
    keys = row_keys(cells)
    order = keys.argsort()
    starts = np.flatnonzero(np.concatenate(([True], keys[order][1:] != keys[order][:-1])))
    counts = np.diff(starts, append=len(keys))
    return Copies(columns, cells[order[starts[counts.argmax()]]].astype(float)), np.sort(counts)[::-1]


def row_keys(values: Floats | Integers) -> Integers:
    """A number for each row that is the same for equal rows, and differs otherwise, bar an accident."""
    bits = np.ascontiguousarray(values).view(np.uint32)
    factors = np.cumprod(np.full(bits.shape[1], 0x9E3779B97F4A7C15, np.uint64))
    keys: Integers = np.einsum("ij,j->i", bits, factors)
    return keys
