"""What is known of the good rows before the search: their units, their covariance and its noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.estimate.median import held_median
from irstream.estimate.sample import Sample
from irstream.estimate.settings import Settings
from irstream.model import units
from irstream.model.baseline import Baseline, covariance_noise
from irstream.model.rule import Cut, Frame, Quadratic
from irstream.model.tails import spectral_noise
from irstream.solvers.spectrum import largest

# A row this many typical distances out is trimmed whatever ε is. It could hold no weight that matters, and
# its square would swamp every other row's.
_BEYOND_REACH = 1e7


@dataclass(frozen=True, eq=False)
class Model:
    """The sample in working units, in which a good row's largest variance is about 1.

    Attributes:
        points, norms: The sample's rows in `frame`, and their squared lengths.
        centre: Their geometric median, and `distances` their squared distances from it.
        target: The good rows' covariance in `frame`, if it is known.
        rank: Its effective rank, trace / λmax, or an estimate of it.
        lattice: For each column of few distinct values, the move of a point when it takes the next one.
        guard: The screen against rows that are beyond the reach of the arithmetic.
    """

    frame: Frame
    points: Floats
    norms: Floats
    centre: Floats
    distances: Floats
    target: Floats | None
    rank: float
    lattice: Floats
    guard: Cut[Quadratic]
    baseline: Baseline | None

    def noise(self, rows: float) -> float:
        """How far so many good rows' covariance strays from the target, relative to its size."""
        if self.baseline is None:
            return spectral_noise(self.rank, 1 / rows)
        return covariance_noise(self.baseline, rows, self.rank)


def build_model(
    sample: Sample, settings: Settings, covariance: Floats | None, baseline: Baseline | None
) -> Model:
    """Choose the working units, and find the sample's geometric median in them."""
    frame, target = _frame(sample, settings, covariance)
    points = frame.points(sample.values.astype(float, copy=False))
    with np.errstate(over="ignore", invalid="ignore"):
        norms = squared_norms(points)
    lost = ~(norms < 1e200)
    if lost.any():  # keep their direction, which the median needs
        directions = np.sign(np.nan_to_num(points[lost], nan=1.0))
        points[lost], norms[lost] = directions * 1e100, squared_norms(directions) * 1e200
    typical = max(float(np.partition(norms, (len(norms) - 1) // 2)[(len(norms) - 1) // 2]), 1.0)
    paper = settings.paper_exact or settings.epsilon == "lepski"
    centre = held_median(points, np.zeros(points.shape[1]), math.sqrt(typical), 1e-10 if paper else 1e-2)[0]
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
    return Model(
        frame,
        points,
        norms,
        centre,
        distances,
        target,
        rank,
        units.lattice(frame, sample.values),
        guard,
        baseline,
    )


def _frame(sample: Sample, settings: Settings, covariance: Floats | None) -> tuple[Frame, Floats | None]:
    values = sample.values
    anchor = units.column_medians(values)
    if covariance is not None and settings.scale == "auto":
        return units.whitened(anchor, covariance)
    if covariance is not None and covariance.any():
        size = largest(covariance)
        return Frame(anchor, np.full(len(anchor), math.sqrt(size))), covariance / size
    if settings.scale == "none" or settings.isotropic:
        return Frame(anchor, np.full(len(anchor), units.common_scale(values, anchor))), None
    scale = units.column_scales(values, anchor)
    if scale.all():
        return Frame(anchor, scale), None
    # A column that is constant in a sample may still vary in a rare row, so only then does it stay.
    active = np.flatnonzero(scale) if sample.whole and scale.any() else None
    return Frame(anchor, np.where(scale > 0, scale, units.constant_scales(anchor)), active=active), None
