"""How much consecutive stretches of trusted rows differ from each other.

Rows in time order are no independent draws: a week of weather is narrower than a year's, and elsewhere. So
the noise of a batch is measured, on stretches of several lengths, and not taken to be σ/√n.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from irstream.arrays import Floats, Integers, Mask
from irstream.model.streaks import Records

MOST_STRETCHES = 512  # bounds the file's size
NARROWEST = 0.05  # of the usual standard deviation; below it, all spreads are alike on a log scale
_FEWEST_STRETCHES, _SHORTEST = 8, 4  # stretches, and rows in one, that can show how they vary
_MISTAKEN = 1e-4  # the chance that one test takes independent rows for wandering ones
_CLIP = 3.0  # standard deviations, so that a long tail does not pass for wandering


class Wander(NamedTuple):
    """Standard deviations among stretches, by column. They are 0 where the rows' order shows nothing.

    Attributes:
        mean: Of their means, in the column's standard deviations.
        spread: Of the logarithms of their standard deviations.
        narrowing: No deviation, but the mean of those logarithms, less that of the whole column.
        gaps: Of their shares of missing cells.
        pointer: Of each coordinate of their mean unit vectors, in an angle.
    """

    mean: Floats
    spread: Floats
    narrowing: Floats
    gaps: Floats
    pointer: Floats


class Course(NamedTuple):
    """For each column: its longest step from row to row and, if it is an angle, its mean unit vector."""

    leaps: Floats
    east: Floats
    north: Floats

    @classmethod
    def of(cls, values: Floats, angles: Mask) -> Course:
        """That of some rows, in their order."""
        with np.errstate(over="ignore", invalid="ignore"):
            leaps = np.fmax.reduce(np.abs(np.diff(values, axis=0)), initial=0)
        return cls(np.nan_to_num(leaps).astype(float), *pointers(values, angles))


def pointers(values: Floats, angles: Mask) -> tuple[Floats, Floats]:
    """The mean unit vector of each of the `angles`, which are in degrees, and 0 for other columns."""
    east, north = np.zeros((2, len(angles)))
    for means, part in zip((east, north), _unit_vectors(values[:, angles]), strict=True):
        means[angles] = _moments(part, np.isfinite(part))[0]
    return east, north


class Variation(NamedTuple):
    """`wander` is columns × `lengths`, which rise. `rows` is the length of all stretches together."""

    rows: int
    lengths: Floats
    wander: Wander
    records: Records
    course: Course

    def at(self, rows: int) -> tuple[Wander, float]:
        """For stretches of so many rows, and how many show it.

        Beyond `lengths` it is held level. But a stretch as long as the whole is no narrower than the whole.
        """
        place = float(np.interp(np.log(rows), np.log(self.lengths), np.arange(len(self.lengths))))
        weights = np.maximum(1 - np.abs(np.arange(len(self.lengths)) - place), 0)
        count = self.rows / np.clip(rows, self.lengths[0], self.lengths[-1])
        wander = Wander(*(table @ weights for table in self.wander))
        part = np.interp(np.log(rows), np.log([self.lengths[-1], self.rows]), [1, 0])
        return wander._replace(narrowing=part * wander.narrowing), max(float(count), _FEWEST_STRETCHES)

    def take(self, positions: Sequence[int]) -> Variation:
        """That of only these columns."""
        chosen = list(positions)
        return self._replace(
            wander=Wander(*(table[chosen] for table in self.wander)),
            records=Records(*(field[chosen] for field in self.records)),
            course=Course(*(field[chosen] for field in self.course)),
        )

    def to_json(self) -> dict[str, Any]:
        arrays = {"lengths": self.lengths, **self.wander._asdict(), **self.records._asdict()}
        arrays |= self.course._asdict()
        return {"rows": self.rows} | {name: array.tolist() for name, array in arrays.items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], width: int) -> Variation:
        """Damage raises a ValueError, TypeError or LookupError."""
        count = len(stored["lengths"])
        variation = cls(
            int(stored["rows"]),
            checked_array(stored, "lengths", count),
            Wander(*(checked_array(stored, name, width, count) for name in Wander._fields)),
            Records(*(checked_array(stored, name, width) for name in Records._fields)),
            Course(*(checked_array(stored, name, width) for name in Course._fields)),
        )
        if not (count and 0 < variation.rows < 2**63 and (np.diff(variation.lengths, prepend=0) > 0).all()):
            raise ValueError("lengths")
        return variation


def checked_array(stored: dict[str, Any], name: str, *shape: int) -> Floats:
    """A stored array of finite numbers, which must have this shape."""
    array = np.array(stored[name], dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(name)
    return array


def measure_variation(values: Floats, rows: int, gaps: Integers, records: Records, angles: Mask) -> Variation:
    """From good rows drawn evenly and in order from `rows`, and the gaps of `MOST_STRETCHES` stretches."""
    counts = [_FEWEST_STRETCHES]
    while 2 * counts[0] <= min(MOST_STRETCHES, len(values) // _SHORTEST):
        counts.insert(0, 2 * counts[0])
    wander = Wander(*np.zeros((5, values.shape[1], len(counts))))
    if len(values) >= _FEWEST_STRETCHES * _SHORTEST:
        _measure_values(values, rows, counts, wander)
        _measure_gaps(gaps, rows, counts, wander)
        if angles.any():
            wander.pointer[angles] = _pointer_wander(values[:, angles], rows, counts)
    return Variation(rows, rows / np.array(counts), wander, records, Course.of(values, angles))


def _unit_vectors(degrees: Floats) -> tuple[Floats, Floats]:
    radians = np.radians(degrees.astype(float))
    return np.sin(radians), np.cos(radians)


def _pointer_wander(degrees: Floats, rows: int, counts: list[int]) -> Floats:
    parts = np.hstack(_unit_vectors(degrees))
    wander = Wander(*np.zeros((5, parts.shape[1], len(counts))))
    _measure_values(parts, rows, counts, wander)
    east, north = np.split(wander.mean * _moments(parts, np.isfinite(parts))[1][:, None], 2)
    return np.hypot(east, north) / 2**0.5


def _measure_values(values: Floats, rows: int, counts: list[int], wander: Wander) -> None:
    present = np.isfinite(values)
    cells = np.maximum(present.sum(0), 1)

    def standard(table: Floats) -> Floats:
        table = np.where(present, table, 0.0)
        table -= table.sum(0, dtype=float) / cells
        table *= present
        deviations = np.sqrt(np.einsum("ij,ij->j", table, table) / cells)
        return np.divide(table, np.where(deviations > 0, deviations, 1), out=table)

    def sums(table: Floats | Mask) -> list[Floats]:
        finest = np.add.reduceat(table, np.arange(counts[0]) * len(table) // counts[0], dtype=float)
        return [_coarser(finest, count) for count in counts]

    points, sizes = standard(values.astype(float)), sums(present)
    clipped = np.clip(points, -_CLIP, _CLIP)
    ordered = _ordered(sums(standard(clipped)), sizes) | _ordered(sums(standard(np.abs(clipped))), sizes)
    if not ordered.any():
        return
    for place, (size, first, second) in enumerate(zip(sizes, sums(points), sums(points**2), strict=True)):
        seen, size = size >= 2, np.maximum(size, 2)
        means = first / size
        variances = np.maximum(second / size - means**2, NARROWEST**2)
        drawing = np.mean(variances / size, axis=0) * (1 - len(values) / rows)  # the noise of the sample
        narrowing, spread = _moments(np.log(variances) / 2, seen)
        wander.mean[:, place] = ordered * np.sqrt(np.maximum(_moments(means, seen)[1] ** 2 - drawing, 0))
        wander.spread[:, place], wander.narrowing[:, place] = ordered * spread, ordered * narrowing


def _measure_gaps(gaps: Integers, rows: int, counts: list[int], wander: Wander) -> None:
    share = gaps.sum(0) / rows
    finest = np.diff(-(-np.arange(MOST_STRETCHES + 1) * rows // MOST_STRETCHES))[:, None]
    sizes, found = ([_coarser(table, count) for count in counts] for table in (finest, gaps))
    unit = np.sqrt(np.maximum(share * (1 - share), 1e-12))
    ordered = _ordered([(part - share * size) / unit for part, size in zip(found, sizes, strict=True)], sizes)
    for place, (part, size) in enumerate(zip(found, sizes, strict=True)):
        wander.gaps[:, place] = ordered * np.std(part / size, axis=0, ddof=1)


def _coarser(sums: Floats | Integers, count: int) -> Floats:
    return sums.reshape(count, -1, sums.shape[1]).sum(1, dtype=float)


def _ordered(sums: list[Floats], sizes: list[Floats]) -> Mask:
    """The columns whose standardised sums over stretches, of any length, vary more than chance allows."""
    tests = [
        np.sum(part**2 / np.maximum(size, 1), axis=0) > chdtri(len(part) - 1, _MISTAKEN)
        for part, size in zip(sums, sizes, strict=True)
    ]
    return np.logical_or.reduce(tests)


def _moments(table: Floats, seen: Mask) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation, over the cells that are `seen`."""
    count = np.maximum(seen.sum(0), 1)
    mean = np.sum(table, axis=0, where=seen) / count
    return mean, np.sqrt(np.sum((table - mean) ** 2, axis=0, where=seen) / np.maximum(count - 1, 1))
