"""A crowd of points beyond a valley in some score."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.estimate.loop import Run
from irstream.estimate.screens.core import tied_variances
from irstream.estimate.screens.state import Proposal, State
from irstream.model.column import GOOD_SHARE
from irstream.model.rule import Quadratic
from irstream.model.tails import EXCESS_DIRECTIONS, noise_margin, valleys
from irstream.model.units import RIDGE
from irstream.solvers import Cloud, Form
from irstream.solvers.spectrum import largest, leading

# In squared standard deviations of the good rows. benchmarks/accuracy.py shows what they trade.
_OFF_TARGET = 6.0
_APART, _PER_SHARE = 7.0, 30.0  # the larger a cluster, the more it costs to be wrong about it
_SECOND_POPULATION = 50.0  # what a cluster needs that is larger than the paper allows
_SLACK = 1.1  # a valley leaves some good rows on its far side
SMALL = 0.05  # of the rows: trimming so few by mistake costs little
_SINGLE_DIRECTIONS = 3  # that are tried alone, before all together


def excess_scores(excess: Floats, centre: Floats, noise: float) -> list[Quadratic]:
    """Squared distances along the few directions of most excess variance, one at a time and together."""
    values, vectors = leading(excess, EXCESS_DIRECTIONS)
    vectors = vectors[:, values > noise]
    spans = [vectors[:, [index]] for index in range(min(vectors.shape[1], _SINGLE_DIRECTIONS))]
    if vectors.shape[1] > 1:
        spans.append(vectors)
    return [Quadratic(centre, span, np.ones(span.shape[1]), 0.0) for span in spans]


def solver_score(run: Run) -> list[Quadratic]:
    """The solver's own score, scaled to a squared distance."""
    score = run.score()
    size = np.abs(np.append(score.gains + score.radial, score.radial)).max()
    return [Quadratic(run.moments.mean, score.directions, score.gains / size, score.radial / size)] * bool(
        size > 0
    )


def _valleys_along(cloud: Cloud, score: Quadratic, moves: Floats) -> tuple[Quadratic, Floats, list[float]]:
    """The score about the middle of its own lowest half, which no cluster pulls; its values; its valleys.

    Whole numbers leave a gap between any two values, so a cluster must lie over one step past its valley.
    """
    scores = score(cloud.points, cloud.norms)
    for _ in range(2 if score.radial >= 0 else 0):
        inner = scores <= np.partition(scores, len(scores) // 2)[len(scores) // 2]
        score = replace(score, centre=inner @ cloud.points / np.count_nonzero(inner))
        scores = score(cloud.points, cloud.norms)
    steps = (moves @ score.directions) ** 2 @ score.gains + score.radial * squared_norms(moves)
    step = math.sqrt(np.abs(steps).max(initial=0))

    def beyond(threshold: float) -> float:
        return abs(math.sqrt(abs(np.median(scores[scores > threshold]))) - math.sqrt(abs(threshold)))

    return score, scores, [threshold for threshold in valleys(scores) if not step or beyond(threshold) > step]


def off_target(state: State, score: Quadratic) -> Proposal | None:
    """Rows beyond a valley, if the covariance is off its target along the score and nearer without them."""
    cloud, form = state.cloud, Form(score.directions, score.gains, score.radial)
    level = form.inner(state.program.target)
    before = form.inner(cloud.total.covariance) - level
    if before < state.noise:
        return None
    score, scores, thresholds = _valleys_along(cloud, score, state.working.rounding_steps)

    def after(threshold: float) -> float:
        return abs(form.inner(cloud.moments((scores <= threshold).astype(float)).covariance) - level)

    options = [(after(t), t) for t in thresholds if np.median(scores[scores > t]) - level >= _OFF_TARGET]
    return Proposal(score, min(options)[1]) if options and min(options)[0] < before else None


def apart(state: State, score: Quadratic) -> Proposal | None:
    """With no target: rows beyond the first valley that is far enough from the rest.

    That is measured by the rest's widest direction or, for a small cluster, its own. It counts for less where
    the rest have long tails or modes of their own.
    """
    cloud, size = state.cloud, state.screened.size
    score, scores, thresholds = _valleys_along(cloud, score, state.working.rounding_steps)
    for threshold, following in zip(thresholds, [*thresholds[1:], np.inf], strict=False):
        kept = scores <= threshold
        nearest = scores[~kept & (scores <= following)]  # the good rows' tail may lie before a far cluster
        rest = cloud.moments(kept.astype(float))
        covariance = rest.covariance + np.diag(tied_variances(cloud.points))
        widest = max(largest(covariance), 1e-100)
        margin = noise_margin(cloud.distances(rest.mean)[kept] / widest, covariance / widest)
        count = int((~kept).sum())
        if count <= SMALL * len(kept) and not score.radial:
            widest = max(largest(score.directions.T @ covariance @ score.directions), RIDGE * widest)
        if state.told:  # the screen itself stops at ε
            bar = _SECOND_POPULATION if count > _SLACK * room(state) * size else _APART
        else:
            bar = _SECOND_POPULATION if count > room(state) * size else _APART + _PER_SHARE * count / size
        if (np.median(nearest) - scores[kept].mean()) / (widest * margin) >= bar:
            return Proposal(score, threshold)
    return None


def room(state: State) -> float:
    """The share of the sample that may still go before it is rather a second population."""
    screened = state.screened
    return (screened.epsilon if state.told else 1 - GOOD_SHARE) - screened.trimmed / screened.size
