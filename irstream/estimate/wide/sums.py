"""The last pass: each column's weighted sums, and the covariance for whoever asks for it."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.engine.reductions import reduce_blocks
from irstream.errors import DataChangedError, InputError
from irstream.estimate.totals import Totals
from irstream.estimate.wide.judge import Weighing
from irstream.estimate.wide.units import tiles
from irstream.model.frame import Frame
from irstream.table.columns import MATRIX_COLUMNS
from irstream.table.rows import Cells, Rows

_NO_WEIGHT = 0.01  # of a row: what rounding leaves of a difference of weights


class Summed(NamedTuple):
    """`kept` holds each column's Σ w, Σ wz and Σ wz², and `doubted` the doubtful rows' part of them."""

    kept: Floats
    doubted: Floats
    mass: float
    flagged: int
    doubtful: int


@dataclass(frozen=True, eq=False)
class Sum:
    """Sums the cells as they are, in the standard units of `frame`."""

    weighing: Weighing
    frame: Frame
    label = "weights"

    def block(self, cells: Cells, start: int) -> Summed:
        return reduce(self.merge, map(self._tile, tiles(cells.values)))

    @np.errstate(over="ignore", invalid="ignore")
    def merge(self, left: Summed, right: Summed) -> Summed:
        return Summed(*map(operator.add, left, right))

    def _tile(self, values: Floats) -> Summed:
        (weights, _, flagged), doubtful = self.weighing(values)
        doubted = self._sums(values[doubtful], weights[doubtful]) if doubtful.any() else np.zeros((3, 1))
        counts = int(flagged.sum()), int(doubtful.sum())
        return Summed(self._sums(values, weights), doubted, float(weights.sum()), *counts)

    @np.errstate(over="ignore", invalid="ignore")
    def _sums(self, values: Floats, weights: Floats) -> Floats:
        standard, sums = self.frame.standardise(values), np.empty((3, values.shape[1]))
        standard[weights == 0], factors = 0, weights.astype(standard.dtype)
        sums[0], sums[1] = weights.sum(), factors @ standard
        if not np.isfinite(sums[1]).all():
            gaps = ~np.isfinite(values)
            standard[gaps] = 0
            sums[0], sums[1] = factors @ ~gaps, factors @ standard
        sums[2] = factors @ np.square(standard, out=standard)
        overflowed = values.dtype == np.float32 and not np.isfinite(sums).all()
        return self._sums(values.astype(float), weights) if overflowed else sums


@np.errstate(over="ignore", invalid="ignore")
def moments(sums: Floats, frame: Frame) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation in its own units. They are NaN if no cell has any weight."""
    mean, squares = sums[1:] / np.where(sums[0] > _NO_WEIGHT, sums[0], np.nan)
    return frame.anchor + frame.scale * mean, np.sqrt(np.maximum(squares - mean**2, 0)) * frame.scale


@dataclass(frozen=True, eq=False)
class Square:
    """The sums of all products of two columns."""

    weighing: Weighing
    frame: Frame
    label = "covariance"

    @np.errstate(over="ignore", invalid="ignore")
    def block(self, cells: Cells, start: int) -> Totals:
        values = np.where(np.isfinite(cells.values), cells.values, np.nan)
        return Totals.of(self.frame.standardise(values.astype(float)), self.weighing(values)[0].weights)

    def merge(self, left: Totals, right: Totals) -> Totals:
        return left.plus(right)


@dataclass(frozen=True, eq=False)
class Unheld:
    """A covariance of which only the diagonal is held. The rest costs a read of `rows`, if there are any."""

    deviations: Floats
    mean: Floats
    square: Square
    rows: Rows | None

    @np.errstate(over="ignore")
    def diagonal(self) -> Floats:
        return np.square(self.deviations)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        width, frame = len(self.mean), self.square.frame
        if self.rows is None:
            raise InputError(
                f"The covariance of {width:,} columns is not held: it would take {8 * width**2 / 1e9:,.1f} "
                f"GB. It is there for up to {MATRIX_COLUMNS:,} columns, so choose fewer with columns=, or "
                "compute the part that you need from the rows and their `weights`."
            )
        totals = reduce_blocks(self.rows, self.square)[0]
        mean, covariance = frame.restore(totals.mean, totals.covariance)
        if (np.abs(mean - self.mean) > 1e-4 * (frame.scale + self.deviations)).any():
            raise DataChangedError(
                f"The covariance of so many columns is read when it is first used, and {self.rows.name} has "
                "changed since the estimate. Estimate again."
            )
        return covariance
