"""A wide row as a few numbers: its place among the patterns, and what they leave of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from irstream.arrays import Floats, Mask, squared_norms
from irstream.engine.reductions import Statistic
from irstream.estimate.wide.patterns import Patterns
from irstream.estimate.wide.units import tiles
from irstream.model.column import FAR
from irstream.table.rows import Cells

T = TypeVar("T")
PLACE, RESIDUE, PEAK = slice(0, -2), -2, -1  # the parts of an outline
_SEEN = 0.4  # of what most rows show of a pattern. With less, a coordinate's noise would pass for a fault
_ROUNDING = 1e-4  # of a row's squared length, which float32 cannot resolve in a difference


@dataclass(frozen=True, eq=False)
class Projection:
    """Gives each row's outline, in which a row that is not used is all NaN.

    An outline holds the row's `PLACE` along each pattern, the size of its `RESIDUE` for each cell, and its
    `PEAK`, the standard deviations of its worst cell. `filled` is the share of all cells with a value.
    """

    patterns: Patterns
    filled: float

    def __call__(self, values: Floats) -> Floats:
        return np.concatenate([self._tile(tile) for tile in tiles(values)])

    def of_measured(self, measured: Floats) -> Floats:
        """The outlines of complete rows, from their places, squared lengths and peaks."""
        outlines, expected = measured.copy(), self.patterns.unexplained.sum(dtype=float)
        outlines[:, RESIDUE] = _residues(measured[:, RESIDUE], squared_norms(measured[:, PLACE]), expected)
        return outlines

    def _tile(self, values: Floats) -> Floats:
        units, directions, unexplained = self.patterns
        cells, gaps, peaks = units(values)
        places, norms = (cells @ directions.T).astype(float), squared_norms(cells).astype(float)
        explained = squared_norms(places)
        expected = np.full(len(cells), unexplained.sum(dtype=float))
        counts = np.full(len(cells), cells.shape[1])
        if gaps is not None:
            expected, counts = expected - gaps @ unexplained, counts - gaps.sum(1, dtype=np.int32)
            across = np.ascontiguousarray(directions.T)
            for row in np.flatnonzero((counts < cells.shape[1]) & (counts > 0)):
                places[row], explained[row] = self._despite(across, gaps[row], places[row])
        # The residue of few cells is noisy, and gets the benefit of the doubt.
        doubt = FAR * (np.sqrt(2 / np.maximum(counts, 1)) - np.sqrt(2 / max(self.filled * cells.shape[1], 1)))
        residues = _residues(norms, explained, expected) / np.sqrt(1 + np.maximum(doubt, 0))
        outlines = np.column_stack((places, residues, peaks))
        outlines[np.isnan(peaks)] = np.nan
        return outlines

    def _despite(self, across: Floats, gaps: Mask, products: Floats) -> tuple[Floats, float]:
        """The place that fits a row's cells best, and how much of their squares it explains."""
        few = 2 * np.count_nonzero(gaps) < len(gaps)
        part = across.take(np.flatnonzero(gaps if few else ~gaps), axis=0)
        identity = np.eye(len(products))
        seen = identity - part.T @ part if few else part.T @ part
        inverse = np.linalg.inv(seen + _ROUNDING * identity)
        place = inverse @ products
        return np.where(_SEEN * self.filled * inverse.diagonal() < 1, place, np.nan), float(place @ products)


def _residues(norms: Floats, explained: Floats, expected: Floats | float) -> Floats:
    squares = np.maximum((1 - _ROUNDING) * norms - explained, 0) / np.maximum(expected, _ROUNDING)
    return np.sqrt(squares + _ROUNDING)


@dataclass(frozen=True, eq=False)
class Projected(Generic[T]):
    """A statistic of the narrow table that `project` makes of a wide one."""

    statistic: Statistic[T]
    project: Callable[[Floats], Floats]

    @property
    def label(self) -> str:
        return self.statistic.label

    def block(self, cells: Cells, start: int) -> T:
        return self.statistic.block(Cells(self.project(cells.values)), start)

    def merge(self, left: T, right: T) -> T:
        return self.statistic.merge(left, right)
