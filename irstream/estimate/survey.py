"""The first read: what is missing, the plain mean, and a sample drawn from every block."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.table.rows import Cells


class Surveyed(NamedTuple):
    """What a survey found. A row is complete if it lacks only columns that are empty in every row seen."""

    size: int
    missing: Integers
    complete: int
    mean: Floats
    sample: Floats

    @property
    def empty(self) -> Mask:
        return self.missing == self.size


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
        missing = np.zeros(values.shape[1], np.int64)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.einsum("ij->j", values, dtype=np.float64) / len(values)
        if np.isfinite(mean).all():
            return Surveyed(len(values), missing, len(values), mean, values[drawn])
        present = np.isfinite(values)
        missing += len(values) - present.sum(0)
        complete = np.asarray(present[:, missing < len(values)].all(1))
        kept = np.where(present[complete], values[complete], np.float64(0))
        kept /= max(len(kept), 1)  # before the sum, which could overflow
        return Surveyed(len(values), missing, len(kept), kept.sum(0), values[drawn[complete[drawn]]])

    def merge(self, left: Surveyed, right: Surveyed) -> Surveyed:
        # A side that lacks a whole column which the other side has holds no complete row after all.
        empty = left.empty & right.empty
        sides = [side for side in (left, right) if (side.empty == empty).all()]
        complete = sum(side.complete for side in sides)
        mean = sides[0].mean if sides else np.zeros_like(left.mean)
        if len(sides) == 2 and right.complete:
            mean = mean + (right.mean / 2 - mean / 2) * (2 * right.complete / complete)
        sample = np.concatenate([left.sample[:0], *(side.sample for side in sides)])
        return Surveyed(left.size + right.size, left.missing + right.missing, complete, mean, sample)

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


def scramble(counters: Integers, seed: int) -> Floats:
    """A uniform number in [0, 1) for each counter (the SplitMix64 generator, which needs no state)."""
    state = (counters.astype(np.uint64) + np.uint64((seed * 2**40 + 1) % 2**64)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(11)) / 2.0**53
