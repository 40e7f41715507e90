"""The sample in working units, in which a good row's largest variance is about 1."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.estimate.median import held_median
from irstream.model.model import Model
from irstream.model.rule import Cut, Quadratic
from irstream.model.units import rounding_steps
from irstream.solvers.spectrum import largest

# A row this many typical distances out is trimmed whatever ε is. It could hold no weight that matters, and
# its square would swamp every other row's.
_BEYOND_REACH = 1e7


@dataclass(frozen=True, eq=False)
class Working:
    """A model, and a sample in its frame.

    Attributes:
        values: The sample's rows, as the model admits them.
        points, norms: The same in the model's frame, and their squared lengths.
        centre: Their geometric median, and `distances` their squared distances from it.
        rank: The effective rank of good points' covariance, trace / λmax, or an estimate of it.
        rounding_steps: For each column of few distinct values, how a point moves to the next one.
        guard: The screen against rows that are beyond the reach of the arithmetic.
    """

    model: Model
    values: Floats
    points: Floats
    norms: Floats
    centre: Floats
    distances: Floats
    rank: float
    rounding_steps: Floats
    guard: Cut[Quadratic]

    def noise(self, rows: float) -> float:
        """How far so many good rows' covariance strays from the target, relative to its size."""
        return self.model.noise(rows, self.rank)


def place(model: Model, values: Floats, precise: bool = False) -> Working:
    """Put a sample in the model's frame, and find its geometric median there."""
    values, frame, target = model.admission(values).values, model.frame, model.target
    points = frame.points(values.astype(float, copy=False))
    with np.errstate(over="ignore", invalid="ignore"):
        norms = squared_norms(points)
    lost = ~(norms < 1e200)
    if lost.any():  # keep their direction, which the median needs
        directions = np.sign(np.nan_to_num(points[lost], nan=1.0))
        points[lost], norms[lost] = directions * 1e100, squared_norms(directions) * 1e200
    typical = max(float(np.partition(norms, (len(norms) - 1) // 2)[(len(norms) - 1) // 2]), 1.0)
    centre = held_median(points, np.zeros(points.shape[1]), math.sqrt(typical), 1e-10 if precise else 1e-2)[0]
    distances = np.maximum(Quadratic.distance(centre)(points, norms), 0)
    reach = _BEYOND_REACH**2 * typical
    guard = Cut(Quadratic.distance(centre), reach, reach * 1e-60)
    if target is None:
        inner = points[distances <= np.partition(distances, 2 * len(norms) // 3)[2 * len(norms) // 3]]
        inner = inner[squared_norms(inner) < reach][:: max(len(inner) // 4096, 1)] - centre
        spread = inner.T @ inner
    else:
        spread = target
    rank = float(spread.trace()) / largest(spread) if spread.any() else 1.0
    return Working(
        model, values, points, norms, centre, distances, rank, rounding_steps(frame, values), guard
    )
