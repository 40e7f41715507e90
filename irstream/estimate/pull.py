"""One Weiszfeld step towards the geometric median."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.model.gaps import Admission
from irstream.model.rule import tiles
from irstream.table.rows import Cells

_FAR = 1e100  # a row's pull depends only on its direction once it is this far away


class Pulled(NamedTuple):
    """The sum of unit vectors from the centre to the rows, the sum of 1/distance, and the rows on it.

    With gaps, each column has its own sum.
    """

    force: Floats
    closeness: float | Floats
    ties: int

    def step(self) -> Floats:
        """The move, shortened by Vardi and Zhang's rule where rows sit on the centre."""
        strength = float(np.sqrt(self.force @ self.force))
        if strength <= self.ties:
            return np.zeros_like(self.force)
        return self.force * ((1 - self.ties / strength) / np.maximum(self.closeness, 1e-300))


@dataclass(frozen=True, eq=False)
class Pull:
    """How the rows pull on `centre`, with distances in multiples of `unit`."""

    centre: Floats
    unit: float
    admission: Admission = field(default_factory=Admission)
    label = "geometric median"

    def block(self, cells: Cells, start: int) -> Pulled:
        return self.rows(self.admission(cells.values).values)

    def rows(self, values: Floats) -> Pulled:
        """The pull of some rows that are used. A row's distance is over the cells that it has."""
        return reduce(self.merge, map(self._tile, tiles(values)))

    def _tile(self, values: Floats) -> Pulled:
        with np.errstate(over="ignore"):
            offsets = values - self.centre
            offsets /= self.unit
            squares = squared_norms(offsets)
        present = None
        if np.isnan(squares).any():
            present = ~np.isnan(values)
            values, offsets = np.where(present, values, self.centre), np.where(present, offsets, 0)
            with np.errstate(over="ignore"):
                squares = squared_norms(offsets)
        if not squares.max(initial=0) < _FAR**2:
            far = ~(squares < _FAR**2)
            halves = values[far] / 2 - self.centre / 2
            offsets[far] = halves / np.abs(halves).max(1, keepdims=True) * _FAR
            squares[far] = squared_norms(offsets[far])
        apart = squares > 1e-26
        closeness = apart / np.sqrt(np.maximum(squares, 1e-26))
        total = float(closeness.sum()) if present is None else closeness @ present
        return Pulled(closeness @ offsets, total, len(apart) - int(apart.sum()))

    def merge(self, left: Pulled, right: Pulled) -> Pulled:
        return Pulled(left.force + right.force, left.closeness + right.closeness, left.ties + right.ties)
