"""The signs of variance that is missing, as from stuck rows, which only the two-sided objective sees."""

from __future__ import annotations

import math

import numpy as np

from irstream.estimate.loop import Run
from irstream.estimate.screens.state import State
from irstream.model.chance import stricter
from irstream.model.tails import tail_weight
from irstream.solvers.spectrum import largest

_LIGHT_TAILS = 1.3  # times a Gaussian's variance of the squared distances
_OVERALL, _ONE_WAY = 4, 3  # the standard errors that chance reaches: in all directions, and in the worst


def looks_gaussian(state: State, run: Run) -> bool:
    """Whether the kept rows match the target and have light tails. Skewed ones can be made to match.

    Nor can they be Gaussian if the trusted rows are not. A stretch of such rows may well vary less.
    """
    return (
        state.model.populations is None
        and run.excess <= state.noise
        and tail_weight(state.kept_distances(run), run.problem.target) < _LIGHT_TAILS
    )


def variance_is_missing(state: State, run: Run) -> bool:
    """Whether the kept rows vary less than the target by more than chance and rare rows can explain."""
    if (filler := state.model.frame.filler) and filler.repeated is not None:
        return False  # their gaps are filled without noise, so the shortfall is of our own making
    distances, shape = state.kept_distances(run), state.model.shape
    target, variance = run.problem.target, 1 / len(distances)
    tails = tail_weight(distances, target)
    if shape is not None:
        variance, tails = variance + 1 / shape.rows, max(tails, shape.profile.worst_tail)
    shortfall = target - run.moments.covariance
    error = math.sqrt(2 * tails * np.vdot(target, target) * variance)
    overall = shortfall.trace() > _OVERALL * stricter(_OVERALL) * error
    return bool(overall or largest(shortfall) > state.noise * stricter(_ONE_WAY) * math.sqrt(tails))
