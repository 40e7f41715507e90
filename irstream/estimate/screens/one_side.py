"""Bad rows that overlap the good ones on one side."""

from __future__ import annotations

import math

import numpy as np

from irstream.estimate.loop import Run
from irstream.estimate.screens.state import Proposal, State
from irstream.model.rule import Projection
from irstream.model.tails import EXCESS_DIRECTIONS
from irstream.solvers.spectrum import leading

_LOPSIDED = 0.7  # of the solver's trimmed rows on one side. Good rows give a half
_FEWEST = 10  # trimmed rows that can show a side
_NEAREST = 1.5  # standard deviations, within which a cut would take too many good rows


def one_side(state: State, run: Run) -> Proposal | None:
    """A cut on one side alone, where the solver's trimmed rows lie mostly on that side.

    The solver trims both tails alike. When the bad rows overlap the good, that wastes good rows on the far
    side and leaves the mean pulled to the near one. This cut goes just deep enough to match the variance.
    """
    if run.solution is None:
        return None
    cloud, noise = state.cloud, state.noise
    trimmed, mean, target = 1 - run.solution.weights, run.moments.mean, run.problem.target
    values, vectors = leading(cloud.total.covariance - target, EXCESS_DIRECTIONS)
    span = vectors[:, values > noise]
    axis = span @ (span.T @ (cloud.total.mean - mean))
    if trimmed.sum() < _FEWEST or not axis.any():
        return None
    axis /= np.linalg.norm(axis)
    along = cloud.points @ axis - mean @ axis
    if trimmed @ (along > 0) < _LOPSIDED * trimmed.sum():
        return None
    ordered, counts = np.sort(along), np.arange(1, len(along) + 1)
    variances = (ordered**2).cumsum() / counts - (ordered.cumsum() / counts) ** 2
    goal = float(axis @ target @ axis)
    edges = ordered[(variances <= goal) & (ordered >= _NEAREST * math.sqrt(max(goal, 0)))]
    if not len(edges) or edges[-1] == ordered[-1]:
        return None
    edge = (edges[-1] + ordered[ordered > edges[-1]][0]) / 2
    return Proposal(Projection(mean, axis), float(edge))
