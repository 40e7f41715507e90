"""The signs of variance that is missing, as from stuck rows, which only the two-sided objective sees."""

from __future__ import annotations

import math

import numpy as np

from irstream.estimate.loop import Run
from irstream.estimate.screens.stage import Stage
from irstream.model.chance import stricter
from irstream.model.tails import tail_weight
from irstream.solvers.spectrum import largest

_LIGHT_TAILS = 1.3  # times a Gaussian's variance of the squared distances


def looks_gaussian(stage: Stage, run: Run) -> bool:
    """Whether the kept rows match the target and have light tails. Skewed ones can be made to match."""
    return (
        run.excess <= stage.noise
        and tail_weight(stage.kept_distances(run), run.problem.target) < _LIGHT_TAILS
    )


def variance_is_missing(stage: Stage, run: Run) -> bool:
    """Whether the kept rows vary less than the target by more than chance and rare rows can explain."""
    distances, shape = stage.kept_distances(run), stage.model.shape
    target, variance = run.problem.target, 1 / len(distances)
    tails = tail_weight(distances, target)
    if shape is not None:
        variance, tails = variance + 1 / shape.rows, max(tails, shape.profile.worst_tail)
    shortfall = target - run.moments.covariance
    overall = shortfall.trace() > 4 * stricter(4) * math.sqrt(2 * tails * np.vdot(target, target) * variance)
    return bool(overall or largest(shortfall) > stage.noise * stricter(3) * math.sqrt(tails))
