"""The rows that the coordinator holds, with the sums that every solve needs."""

from __future__ import annotations

from copy import copy

import numpy as np

from irstream.arrays import Floats, Mask, Moments, squared_norms

# Subtracting the few trimmed rows from the total is cheap, but only exact while this much of it remains.
CANCELLATION = 1e-6


class Cloud:
    """Points in memory, which may stand in for a larger table.

    `correction` is what the table's moments, brought to their scale, have beyond the points' own. Adding it
    cancels the sampling noise for all weights near those at which it was measured.
    """

    def __init__(self, points: Floats, norms: Floats | None = None, total: Moments | None = None) -> None:
        self.points = points
        self.size: float = len(points)
        self.width: int = points.shape[1]
        self.norms = squared_norms(points) if norms is None else norms
        self.total = Moments.of(points) if total is None else total
        self.correction: Moments | None = None

    def only(self, kept: Mask) -> Cloud:
        """The cloud of some of the points."""
        return Cloud(self.points[kept], self.norms[kept], self.moments(kept.astype(float)))

    def corrected(self, correction: Moments, size: float) -> Cloud:
        """The same points, standing in for a table that has this `size` when brought to their scale."""
        cloud = copy(self)
        cloud.correction, cloud.size = correction, size
        return cloud

    def moments(self, weights: Floats) -> Moments:
        """The moments under weights between 0 and 1."""
        if weights @ self.norms > CANCELLATION * self.norms.sum():
            moments = self.total.minus(Moments.of(self.points, 1 - weights))
        else:
            moments = Moments.of(self.points, weights)
        return moments if self.correction is None else moments.plus(self.correction)

    def distances(self, centre: Floats) -> Floats:
        """Each point's squared distance from a centre."""
        return np.maximum(self.norms - 2 * (self.points @ centre) + centre @ centre, 0)
