"""What only the order of all rows shows: streaks of one value, and where the gaps lie."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.model.streaks import Streaks
from irstream.model.variation import MOST_STRETCHES, Variation, measure_variation
from irstream.table.rows import Cells


class End(NamedTuple):
    """Each column's value at one end of some rows, and for how many rows it lasts."""

    values: Floats
    lengths: Integers


class Scanned(NamedTuple):
    """Streaks start at positions counted from the first row. `gaps` has each stretch that lacks a cell."""

    size: int
    streaks: Streaks
    head: End
    tail: End
    gaps: dict[int, Integers]

    def take(self, positions: list[int]) -> Scanned:
        """That of only the columns at these rising positions."""
        head, tail = (End(end.values[positions], end.lengths[positions]) for end in (self.head, self.tail))
        gaps = {stretch: counts[positions] for stretch, counts in self.gaps.items()}
        return Scanned(self.size, self.streaks.of_columns(positions), head, tail, gaps)

    def variation(self, good: Floats, angles: Mask) -> Variation:
        """That of the scanned rows, given the good ones among a sample of them, in order."""
        records = self.streaks.records(good.shape[1])
        return measure_variation(good, self.size, self._gap_counts(), records, angles)

    def _gap_counts(self) -> Integers:
        """The missing cells of each of `MOST_STRETCHES` equal stretches, by column."""
        counts = np.zeros((MOST_STRETCHES, len(self.head.values)), np.int64)
        for stretch, found in self.gaps.items():
            counts[stretch] = found
        return counts


@dataclass(frozen=True)
class Scan:
    """Scans the `size` rows from position `first` on. It is cheap enough to ride on another read."""

    first: int
    size: int
    label = "order"

    def block(self, cells: Cells, start: int) -> Scanned:
        values = cells.values
        streaks, (size, width) = Streaks.within(values), values.shape
        leading, trailing = np.ones((2, width), np.int64)
        for lengths, at_end in ((leading, streaks.starts == 0), (trailing, streaks.stops == size)):
            lengths[streaks.columns[at_end]] = streaks.lengths[at_end]
        head, tail = End(values[0].astype(float), leading), End(values[-1].astype(float), trailing)
        return Scanned(size, streaks.longest(), head, tail, self._gaps(values, start))

    def merge(self, left: Scanned, right: Scanned) -> Scanned:
        joined = (left.tail.values == right.head.values) & np.isfinite(left.tail.values)
        before, after = left.tail.lengths, right.head.lengths
        columns = np.flatnonzero(joined)
        streaks = Streaks.together(
            left.streaks.where(~joined[left.streaks.columns] | (left.streaks.stops < left.size)),
            Streaks(columns, left.size - before[joined], (before + after)[joined], left.tail.values[joined]),
            right.streaks.where(~joined[right.streaks.columns] | (right.streaks.starts > 0)).later(left.size),
        )
        head = End(left.head.values, left.head.lengths + after * (joined & (before == left.size)))
        tail = End(right.tail.values, right.tail.lengths + before * (joined & (after == right.size)))
        both = {key: left.gaps[key] + right.gaps[key] for key in left.gaps.keys() & right.gaps.keys()}
        return Scanned(left.size + right.size, streaks.longest(), head, tail, left.gaps | right.gaps | both)

    def _gaps(self, values: Floats, start: int) -> dict[int, Integers]:
        present = np.isfinite(values)
        if present.all():
            return {}
        stretches = (start - self.first + np.arange(len(values))) * MOST_STRETCHES // self.size
        firsts = np.flatnonzero(np.diff(stretches, prepend=-1))
        counts = np.add.reduceat(~present, firsts, dtype=np.int64)
        return {int(key): found for key, found in zip(stretches[firsts], counts, strict=True) if found.any()}


def scan(values: Floats) -> Scanned:
    """The scan of rows in memory."""
    return Scan(0, len(values)).block(Cells(values), 0)
