"""Single points that lie beyond any good row's reach."""

from __future__ import annotations

import numpy as np

from irstream.estimate.loop import Run
from irstream.estimate.screens.cluster import SMALL, room
from irstream.estimate.screens.core import Core
from irstream.estimate.screens.state import Proposal, State
from irstream.model.rule import Ellipsoid, Quadratic
from irstream.model.tails import tail_limit, valleys

_OFF_CORE = 15.0  # squared standard deviations


def beyond_trusted(state: State) -> Proposal | None:
    """By the baseline's own tail."""
    shape = state.model.shape
    if shape is None:
        return None
    distance, size = Quadratic.distance(state.centre), max(float(state.program.target.trace()), 1.0)
    # If all rows have spread out, that is no reason to call the outer ones bad.
    middle = float(np.median(state.cloud.distances(state.centre)))
    widening = max(middle / (shape.profile.typical_distance * size), 1)
    return Proposal(distance, shape.profile.far_distance * size * widening)


def beyond_kept(state: State, run: Run) -> Proposal:
    """By the tail of the rows that the solver kept."""
    unit = run.program.unit
    limit = unit * tail_limit(state.kept_distances(run) / unit, state.rows)
    return Proposal(Quadratic.distance(run.moments.mean), limit)


def off_core(state: State, core: Core) -> Proposal | None:
    """Rows that break the relations between columns, where the rest are plainly one Gaussian-like cloud."""
    distances, most_share = core.distances, room(state)
    options = [(tail_limit(distances[core.members], state.rows), min(most_share, SMALL))]
    for threshold in valleys(distances):
        beyond = distances > threshold
        if np.median(distances[beyond]) - distances[~beyond].mean() >= _OFF_CORE:
            options.append((threshold, most_share))
    limits = [
        limit for limit, most in options if np.mean(distances > limit) <= most and core.is_gaussian(limit)
    ]
    return Proposal(Ellipsoid(core.score(), min(limits)), min(limits)) if limits else None
