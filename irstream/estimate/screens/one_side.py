"""Bad rows that overlap the good ones on one side."""

from __future__ import annotations

import math

import numpy as np

from irstream.estimate.loop import Run
from irstream.estimate.screens.stage import Proposal, Stage
from irstream.model.rule import Projection
from irstream.solvers.spectrum import leading

_LOPSIDED = 0.7  # of the solver's trimmed rows on one side. Good rows give a half


def one_side(stage: Stage, run: Run) -> Proposal | None:
    """A cut on one side alone, where the solver's trimmed rows lie mostly on that side.

    The solver trims both tails alike. When the bad rows overlap the good, that wastes good rows on the far
    side and leaves the mean pulled to the near one. This cut goes just deep enough to match the variance.
    """
    if run.solution is None:
        return None
    cloud, noise = stage.cloud, stage.noise
    trimmed, mean, target = 1 - run.solution.weights, run.moments.mean, run.problem.target
    values, vectors = leading(cloud.total.covariance - target, 12)
    span = vectors[:, values > noise]
    axis = span @ (span.T @ (cloud.total.mean - mean))
    if trimmed.sum() < 10 or not axis.any():
        return None
    axis /= np.linalg.norm(axis)
    along = cloud.points @ axis - mean @ axis
    if trimmed @ (along > 0) < _LOPSIDED * trimmed.sum():
        return None
    ordered, counts = np.sort(along), np.arange(1, len(along) + 1)
    variances = (ordered**2).cumsum() / counts - (ordered.cumsum() / counts) ** 2
    goal = float(axis @ target @ axis)
    edges = ordered[(variances <= goal) & (ordered >= 1.5 * math.sqrt(max(goal, 0)))]
    if not len(edges) or edges[-1] == ordered[-1]:
        return None
    edge = (edges[-1] + ordered[ordered > edges[-1]][0]) / 2
    return Proposal(Projection(mean, axis), float(edge))
