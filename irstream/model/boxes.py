"""The box of a map in which deviations add up to most."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.formats.grid.maps import Box

_ROUNDS = 8  # of fitting each side in turn, at most


class Found(NamedTuple):
    """A box, the mean deviation in it, and how many of its cells have a value."""

    box: Box
    mean: float
    cells: int

    @property
    def energy(self) -> float:
        """How much of the deviations' sum of squares the box accounts for."""
        return self.mean**2 * self.cells


def strongest_box(deviations: Floats, present: Floats) -> Found:
    """A box of locally greatest energy. `present` is 1 where a cell has a value, and both are 0 elsewhere.

    It starts from the best cube of a side that is a power of two. Then each side in turn moves to take in the
    slices that are at least half as far off as the box is.
    """
    box = list(_strongest_cube(deviations, present))
    for _ in range(_ROUNDS):
        before = list(box)
        for axis in range(deviations.ndim):
            band = (*box[:axis], slice(None), *box[axis + 1 :])
            others = tuple(other for other in range(deviations.ndim) if other != axis)
            sums, counts = deviations[band].sum(others), present[band].sum(others)
            mean = sums[box[axis]].sum() / max(counts[box[axis]].sum(), 1)
            box[axis] = _best_stretch(np.sign(mean) * sums - abs(mean) / 2 * counts) or box[axis]
        if box == before:
            break
    cells = int(present[tuple(box)].sum())
    return Found(tuple(box), float(deviations[tuple(box)].sum()) / max(cells, 1), cells)


def _strongest_cube(sums: Floats, counts: Floats) -> Box:
    shape, side, cubes = sums.shape, 1, []
    while True:
        energies = np.square(sums) / np.maximum(counts, 1)
        corner = np.unravel_index(energies.argmax(), energies.shape)
        cube = (slice(at * side, min(at * side + side, end)) for at, end in zip(corner, shape, strict=True))
        cubes.append((energies[corner], tuple(cube)))
        if sums.size == 1:
            return max(cubes, key=lambda pair: pair[0])[1]
        sums, counts, side = _halved(sums), _halved(counts), 2 * side


def _halved(values: Floats) -> Floats:
    """The sums of neighbouring pairs, along every axis."""
    for axis in range(values.ndim):
        lines = values.swapaxes(0, axis)
        pairs = lines[::2].copy(order="K")
        pairs[: len(lines) // 2] += lines[1::2]
        values = pairs.swapaxes(0, axis)
    return values


def _best_stretch(gains: Floats) -> slice | None:
    """The shortest stretch of greatest sum, if that is positive."""
    totals = np.concatenate(([0], gains.cumsum()))
    stop = int((totals - np.minimum.accumulate(totals)).argmax())
    return slice(stop - int(totals[stop::-1].argmin()), stop) if stop else None
