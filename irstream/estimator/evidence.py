"""Reasons to screen rows out. Each function proposes a score and a threshold on it, or nothing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from irstream.arrays import Floats, Moments
from irstream.estimator.core import Core, tied_variances
from irstream.estimator.loop import Run
from irstream.estimator.model import Model
from irstream.estimator.tails import commonest, copy_radius, tail_limit, valleys
from irstream.passes.rule import Quadratic
from irstream.solvers import Cloud, Form
from irstream.solvers.spectrum import largest, leading

Proposal = tuple[Quadratic, float] | None

# Distances here are squared, in standard deviations of the good rows.
_OFF_TARGET = 6.0
_APART = 10.0
_OFF_CORE = 15.0
_LOPSIDED = 0.7
_BACK = 100.0


def excess_scores(excess: Floats, centre: Floats, noise: float) -> list[Quadratic]:
    """Squared distances along the few directions of most excess variance, one at a time and together."""
    values, vectors = leading(excess, 12)
    vectors = vectors[:, values > noise]
    spans = [vectors[:, [index]] for index in range(min(vectors.shape[1], 3))]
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


def recentred(cloud: Cloud, score: Quadratic) -> tuple[Quadratic, Floats]:
    """The score about the middle of its own lowest half, which a cluster does not pull, and its values."""
    scores = score(cloud.points, cloud.norms)
    for _ in range(2 if score.radial >= 0 else 0):
        inner = scores <= np.partition(scores, len(scores) // 2)[len(scores) // 2]
        score = replace(score, centre=inner @ cloud.points / np.count_nonzero(inner))
        scores = score(cloud.points, cloud.norms)
    return score, scores


def cluster_off_target(cloud: Cloud, score: Quadratic, target: Floats, noise: float) -> Proposal:
    """Rows beyond a valley, if the covariance is off its target along the score and nearer without them."""
    score, scores = recentred(cloud, score)
    form = Form(score.directions, score.gains, score.radial)
    level = form.inner(target)
    before = form.inner(cloud.total.covariance) - level
    if before < noise:
        return None

    def after(threshold: float) -> float:
        return abs(form.inner(cloud.moments((scores <= threshold).astype(float)).covariance) - level)

    options = [(after(t), t) for t in valleys(scores) if np.median(scores[scores > t]) - level >= _OFF_TARGET]
    return (score, min(options)[1]) if options and min(options)[0] < before else None


def cluster_apart(cloud: Cloud, score: Quadratic, most: float, stricter: float) -> Proposal:
    """Rows beyond a valley, if they lie far from the rest as measured by the rest's widest direction.

    More than `most` rows may well be a second population, and must be `stricter` times as far.
    """
    score, scores = recentred(cloud, score)
    for threshold in valleys(scores):
        kept = scores <= threshold
        distance = np.median(scores[~kept]) - scores[kept].mean()
        covariance = cloud.moments(kept.astype(float)).covariance + np.diag(tied_variances(cloud.points))
        bar = _APART * (stricter if np.count_nonzero(~kept) > most else 1)
        if distance >= bar * covariance.diagonal().max() and distance >= bar * largest(covariance):
            return score, threshold
    return None


def off_core(core: Core, most_share: float) -> Proposal:
    """Rows that break the relations between columns, where the rest are plainly one Gaussian-like cloud."""
    distances = core.distances
    if not core.gaussian:
        return None
    limits = [tail_limit(distances[core.members])]
    for threshold in valleys(distances):
        beyond = distances > threshold
        if np.median(distances[beyond]) - distances[~beyond].mean() >= _OFF_CORE:
            limits.append(threshold)
    limits = [limit for limit in limits if np.mean(distances > limit) <= most_share]
    return (core.score(), min(limits)) if limits else None


def copies(cloud: Cloud, model: Model) -> Proposal:
    """One row repeated far more than in the baseline or, without one, than the covariance allows."""
    assert model.target is not None
    point, distances = commonest(cloud.points, cloud.norms)
    others = distances > copy_radius(point)
    count = len(others) - np.count_nonzero(others)
    if count < max(10, 0.002 * len(others)) or 2 * count > len(others):
        return None
    if model.baseline is not None:
        unusual = count > 3 * model.baseline.profile.copy_share * len(others) + 10
    else:
        without, within = cloud.moments(others.astype(float)), cloud.total
        unusual = _misfit(without, model.target) < _misfit(within, model.target)
    return (replace(Quadratic.distance(point), radial=-1.0), -copy_radius(point)) if unusual else None


def one_side(cloud: Cloud, run: Run, noise: float) -> Proposal:
    """A cut on one side alone, where the solver's trimmed rows lie mostly on that side.

    The solver trims both tails alike. When the bad rows overlap the good, that wastes good rows on the far
    side and leaves the mean pulled to the near one. This cut goes just deep enough to match the variance.
    """
    assert run.solution is not None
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
    goal = axis @ target @ axis
    edges = ordered[(variances <= goal) & (ordered >= 1.5 * math.sqrt(max(goal, 0)))]
    if not len(edges) or edges[-1] == ordered[-1]:
        return None
    edge = (edges[-1] + ordered[ordered > edges[-1]][0]) / 2
    # Seen from far behind the mean, the squared distance along the axis orders rows from one side to the other.
    return Quadratic(mean - _BACK * axis, axis[:, None], np.ones(1), 0.0), (_BACK + edge) ** 2


def variance_is_missing(cloud: Cloud, run: Run, model: Model, noise: float) -> bool:
    """Whether the kept rows vary less than the target by more than chance and rare rows can explain."""
    distances = cloud.distances(run.moments.mean)
    if run.solution is not None:
        distances = distances[run.solution.weights > 0.5]
    target, variance, tails = run.problem.target, 1 / len(distances), 1.0
    if model.baseline is not None:
        variance, tails = variance + 1 / model.baseline.rows, model.baseline.profile.worst_tail
    shortfall = target - run.moments.covariance
    spread = max(distances.var(), 2 * tails * np.vdot(target, target))
    return shortfall.trace() > 4 * math.sqrt(spread * variance) or largest(shortfall) > noise * math.sqrt(
        tails
    )


def _misfit(moments: Moments, target: Floats) -> float:
    return float(np.linalg.norm(moments.covariance - target))
