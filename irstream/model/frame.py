"""The map from a row to the point that the estimator works on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from irstream.arrays import Floats, Integers, by_column, squared_norms
from irstream.model.gaps import Filler
from irstream.model.scales import Scales

_SINGLE = (1e-15, 1e15)  # scales for which float32 can hold the products


@dataclass(frozen=True, eq=False)
class Frame:
    """Working units: a row x becomes the point ((scales(x) − anchor) / scale) @ whitening.

    `active` lists the columns that take part, if not all do. The `filler` fills a row's gaps.
    """

    anchor: Floats
    scale: Floats
    whitening: Floats | None = None
    active: Integers | None = None
    scales: Scales | None = None
    filler: Filler | None = None

    @property
    def width(self) -> int:
        """The number of a point's coordinates."""
        return len(self.anchor if self.active is None else self.active)

    @property
    def reversible(self) -> bool:
        """Whether a complete row can be had back from its point."""
        return self.active is None and (self.scales is None or not self.scales.curved.any())

    def standardise(self, values: Floats) -> Floats:
        """(x − anchor) / scale, in the precision of the values where that is safe."""
        anchor, scale = self.anchor, self.scale
        values = values if self.scales is None else self.scales(values)
        if self.active is not None:
            values, anchor, scale = values.take(self.active, axis=1), anchor[self.active], scale[self.active]
        single = values.dtype == np.float32 and ((scale > _SINGLE[0]) & (scale < _SINGLE[1])).all()
        if not single:
            return by_column(np.divide, by_column(np.subtract, values, anchor), scale, in_place=True)
        rounded = anchor.astype(np.float32)
        standard: Floats = np.subtract(values, rounded)
        if (rounded != anchor).any():
            standard -= (anchor - rounded).astype(np.float32)
        standard /= scale.astype(np.float32)
        return standard

    def points(self, values: Floats) -> Floats:
        """Rows in working units. A row too large for them has entries that are not finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            standard = self.standardise(values)
            standard = standard if self.filler is None else self.filler(standard, values)
            return standard if self.whitening is None else standard @ self.whitening.astype(standard.dtype)

    def points_and_norms(self, values: Floats) -> tuple[Floats, Floats]:
        """The points, in float32 only if that can hold their squares, and their squared lengths."""
        points = self.points(values)
        with np.errstate(over="ignore", invalid="ignore"):
            norms = squared_norms(points)
            if points.dtype == np.float32 and not norms.sum() < 1e36:
                return self.points_and_norms(values.astype(float))
        return points, norms

    def restore(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """A mean and a covariance of points, in the units of the scales."""
        if self.whitening is not None:
            inverse = np.linalg.inv(self.whitening)
            mean, covariance = mean @ inverse, inverse.T @ covariance @ inverse
        with np.errstate(over="ignore", invalid="ignore"):
            half = covariance / 2 * self.scale * self.scale[:, None]
            return self.anchor + self.scale * mean, half + half.T
