"""The first read: what is missing, the plain mean, and a sample drawn from every block."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.model.gaps import without_nan
from irstream.model.rule import tiles
from irstream.table.rows import Cells

_GLANCE = 64  # rows that show most tables with gaps to have them


class Surveyed(NamedTuple):
    """What a survey found. A row is complete if it lacks only columns that are empty in every row seen.

    `mean` is that of the complete rows, and `cell_mean` that of each column's cells, if any is missing.
    `blank` rows have no value at all.
    """

    size: int
    missing: Integers
    complete: int
    mean: Floats
    sample: Floats
    cell_mean: Floats | None = None
    blank: int = 0

    @property
    def empty(self) -> Mask:
        return self.missing == self.size

    @property
    def own_mean(self) -> Floats:
        """Each column's mean over the cells that it has."""
        return self.mean if self.cell_mean is None else self.cell_mean


@dataclass(frozen=True)
class Survey:
    """Draws one row from each of `draws` equal stretches of the `size` rows from position `first` on.

    Which rows are drawn depends on their positions and the seed alone, never on the chunking.
    """

    first: int
    size: int
    draws: int
    seed: int
    label = "sample"

    def block(self, cells: Cells, start: int) -> Surveyed:
        return self.rows(cells.values, self.drawn(start, len(cells.values)))

    @staticmethod
    def rows(values: Floats, drawn: Integers) -> Surveyed:
        """The survey of some rows, of which those at the places `drawn` join the sample."""
        count, width = values.shape
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.einsum("ij->j", values[:_GLANCE], dtype=np.float64)
            if np.isfinite(mean).all():
                mean = np.einsum("ij->j", values, dtype=np.float64) / count
        if np.isfinite(mean).all():
            return Surveyed(count, np.zeros(width, np.int64), count, mean, values[drawn])
        # In tiles, since copies of a whole block would double its memory, and miss the cache.
        return reduce(Survey.merge, map(_with_gaps, tiles(values)))._replace(sample=values[drawn])

    @staticmethod
    def merge(left: Surveyed, right: Surveyed) -> Surveyed:
        # A side that lacks a whole column which the other side has holds no complete row after all.
        empty = left.empty & right.empty
        ours, theirs = (side.complete * bool((side.empty == empty).all()) for side in (left, right))
        missing, cell_mean = left.missing + right.missing, None
        if missing.any():
            cell_mean = _pooled(
                left.own_mean, left.size - left.missing, right.own_mean, right.size - right.missing
            )
        return Surveyed(
            left.size + right.size,
            missing,
            ours + theirs,
            _pooled(left.mean, ours, right.mean, theirs),
            np.concatenate((left.sample, right.sample)),
            cell_mean,
            left.blank + right.blank,
        )

    def drawn(self, start: int, count: int) -> Integers:
        """Which of the `count` rows from position `start` on are drawn."""
        if self.draws >= self.size:
            return np.arange(count)
        start, stride = start - self.first, self.size / self.draws
        stretches = np.arange(
            max(int(start / stride) - 1, 0), min(int((start + count) / stride) + 2, self.draws)
        )
        low, high = (stretches * stride).astype(np.int64), ((stretches + 1) * stride).astype(np.int64)
        positions = low + (scramble(stretches, self.seed) * (high - low)).astype(np.int64) - start
        return positions[(positions >= 0) & (positions < count)]


@dataclass(frozen=True)
class ChoosySurvey(Survey):
    """A drawn row joins the sample only if it has the number of values that it `needs`."""

    needs: int

    def block(self, cells: Cells, start: int) -> Surveyed:
        drawn = self.drawn(start, len(cells.values))
        return self.rows(cells.values, drawn[np.isfinite(cells.values[drawn]).sum(1) >= self.needs])


def _with_gaps(values: Floats) -> Surveyed:
    """The survey of some rows, with no sample."""
    count, width = values.shape
    gaps = ~np.isfinite(values)
    missing, lacking = (np.einsum(f"ij->{axis}", gaps, dtype=np.int32).astype(np.int64) for axis in "ji")
    complete = lacking == np.count_nonzero(missing == count)
    zeroed = without_nan(values, gaps)
    cell_mean = _mean(zeroed, count - missing)
    zeroed[np.flatnonzero(~complete)] = 0
    mean = cell_mean if complete.all() else _mean(zeroed, complete.sum())
    blank = int(np.count_nonzero(lacking == width))
    return Surveyed(count, missing, int(complete.sum()), mean, values[:0], cell_mean, blank)


def _mean(zeroed: Floats, counts: Any) -> Floats:
    counts = np.maximum(counts, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        mean: Floats = np.einsum("ij->j", zeroed, dtype=np.float64) / counts
    return mean if np.isfinite(mean).all() else (zeroed / counts).sum(0)  # a sum can overflow, and a mean not


def _pooled(left: Floats, left_count: Any, right: Floats, right_count: Any) -> Floats:
    share = right_count / np.maximum(left_count + right_count, 1)
    half = (right / 2 - left / 2) * share
    return np.where(share == 1, right, left + half + half)


def scramble(counters: Integers, seed: int) -> Floats:
    """A uniform number in [0, 1) for each counter (the SplitMix64 generator, which needs no state)."""
    state = (counters.astype(np.uint64) + np.uint64((seed * 2**40 + 1) % 2**64)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(11)) / 2.0**53
