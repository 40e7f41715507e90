"""One Weiszfeld step towards the geometric median."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, complete_rows, squared_norms
from irstream.model.rule import tiles
from irstream.table.rows import Cells

_FAR = 1e100  # a row's pull depends only on its direction once it is this far away


class Pulled(NamedTuple):
    """The sum of unit vectors from the centre to the rows, the sum of 1/distance, and the rows on it."""

    force: Floats
    closeness: float
    ties: int

    def step(self) -> Floats:
        """The move, shortened by Vardi and Zhang's rule where rows sit on the centre."""
        strength = float(np.sqrt(self.force @ self.force))
        if strength <= self.ties:
            return np.zeros_like(self.force)
        return self.force * ((1 - self.ties / strength) / self.closeness)


@dataclass(frozen=True, eq=False)
class Pull:
    """How the rows pull on `centre`, with distances in multiples of `unit`."""

    centre: Floats
    unit: float
    label = "geometric median"

    def block(self, cells: Cells, start: int) -> Pulled:
        return self.rows(complete_rows(cells.values))

    def rows(self, values: Floats) -> Pulled:
        """The pull of some complete rows."""
        return reduce(self.merge, map(self._tile, tiles(values)))

    def _tile(self, values: Floats) -> Pulled:
        with np.errstate(over="ignore"):
            offsets = values - self.centre
            offsets /= self.unit
            squares = squared_norms(offsets)
        if not squares.max(initial=0) < _FAR**2:
            far = ~(squares < _FAR**2)
            halves = values[far] / 2 - self.centre / 2
            offsets[far] = halves / np.abs(halves).max(1, keepdims=True) * _FAR
            squares[far] = squared_norms(offsets[far])
        apart = squares > 1e-26
        closeness = apart / np.sqrt(np.maximum(squares, 1e-26))
        return Pulled(closeness @ offsets, float(closeness.sum()), len(apart) - int(apart.sum()))

    def merge(self, left: Pulled, right: Pulled) -> Pulled:
        return Pulled(left.force + right.force, left.closeness + right.closeness, left.ties + right.ties)
