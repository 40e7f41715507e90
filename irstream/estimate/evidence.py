"""Reasons to screen rows out. Each function proposes a score and a threshold on it, or nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irstream.arrays import Floats, Moments, squared_norms
from irstream.estimate.core import Core, tied_variances
from irstream.estimate.loop import Run
from irstream.estimate.working import Model
from irstream.model.rule import Likeness, Projection, Quadratic, Score
from irstream.model.tails import commonest, copy_radius, noise_margin, tail_limit, tail_weight, valleys
from irstream.model.units import RIDGE
from irstream.solvers import Cloud, Form
from irstream.solvers.spectrum import largest, leading

Proposal = tuple[Score, float] | None

# Distances here are squared, in standard deviations of the good rows.
_OFF_TARGET = 6.0
_OFF_CORE = 15.0
_LOPSIDED = 0.7
_LIGHT_TAILS = 1.3
_SMALL = 0.05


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


def _valleys_along(cloud: Cloud, score: Quadratic, lattice: Floats) -> tuple[Quadratic, Floats, list[float]]:
    """The score about the middle of its own lowest half, which no cluster pulls; its values; its valleys.

    Whole numbers leave a gap between any two values, so a cluster must lie over one step past its valley.
    """
    scores = score(cloud.points, cloud.norms)
    for _ in range(2 if score.radial >= 0 else 0):
        inner = scores <= np.partition(scores, len(scores) // 2)[len(scores) // 2]
        score = replace(score, centre=inner @ cloud.points / np.count_nonzero(inner))
        scores = score(cloud.points, cloud.norms)
    steps = (lattice @ score.directions) ** 2 @ score.gains + score.radial * squared_norms(lattice)
    step = math.sqrt(np.abs(steps).max(initial=0))

    def beyond(threshold: float) -> float:
        return abs(math.sqrt(abs(np.median(scores[scores > threshold]))) - math.sqrt(abs(threshold)))

    return score, scores, [threshold for threshold in valleys(scores) if not step or beyond(threshold) > step]


def cluster_off_target(cloud: Cloud, score: Quadratic, model: Model, noise: float) -> Proposal:
    """Rows beyond a valley, if the covariance is off its target along the score and nearer without them."""
    assert model.target is not None
    form = Form(score.directions, score.gains, score.radial)
    level = form.inner(model.target)
    before = form.inner(cloud.total.covariance) - level
    if before < noise:
        return None
    score, scores, thresholds = _valleys_along(cloud, score, model.lattice)

    def after(threshold: float) -> float:
        return abs(form.inner(cloud.moments((scores <= threshold).astype(float)).covariance) - level)

    options = [(after(t), t) for t in thresholds if np.median(scores[scores > t]) - level >= _OFF_TARGET]
    return (score, min(options)[1]) if options and min(options)[0] < before else None


def clusters_apart(
    cloud: Cloud, score: Quadratic, model: Model
) -> Iterator[tuple[Quadratic, float, int, float]]:
    """For each valley: the score, the threshold, the rows beyond it, and how far they are from the rest.

    The distance is squared, and measured by the rest's widest direction or, for a small cluster, its own.
    It counts for less where the rest have long tails or modes of their own.
    """
    score, scores, thresholds = _valleys_along(cloud, score, model.lattice)
    for threshold in thresholds:
        kept = scores <= threshold
        rest = cloud.moments(kept.astype(float))
        covariance = rest.covariance + np.diag(tied_variances(cloud.points))
        widest = max(largest(covariance), 1e-100)
        margin = noise_margin(cloud.distances(rest.mean)[kept] / widest, covariance / widest)
        count = int((~kept).sum())
        if count <= _SMALL * len(kept) and not score.radial:
            widest = max(largest(score.directions.T @ covariance @ score.directions), RIDGE * widest)
        yield (
            score,
            threshold,
            count,
            float(np.median(scores[~kept]) - scores[kept].mean()) / (widest * margin),
        )


def off_core(core: Core, most_share: float, rows: int) -> Proposal:
    """Rows that break the relations between columns, where the rest are plainly one Gaussian-like cloud."""
    distances = core.distances
    options = [(tail_limit(distances[core.members], rows), min(most_share, _SMALL))]
    for threshold in valleys(distances):
        beyond = distances > threshold
        if np.median(distances[beyond]) - distances[~beyond].mean() >= _OFF_CORE:
            options.append((threshold, most_share))
    limits = [
        limit for limit, most in options if np.mean(distances > limit) <= most and core.is_gaussian(limit)
    ]
    return (core.score(), min(limits)) if limits else None


def copies(cloud: Cloud, model: Model, noise: float) -> Proposal:
    """One row repeated far more than in the baseline or, without one, than the covariance allows."""
    assert model.target is not None
    point, distances = commonest(cloud.points, cloud.norms)
    others = distances > copy_radius(point)
    count = int((~others).sum())
    if count < max(10, 0.002 * len(others)) or 2 * count > len(others):
        return None
    if model.baseline is not None:
        unusual = count > 3 * model.baseline.profile.copy_share * len(others) + 10
    else:
        without, within = cloud.moments(others.astype(float)), cloud.total
        unusual = _misfit(without, model.target) < _misfit(within, model.target) - (noise / 2) ** 2
    return (Likeness(point), -copy_radius(point)) if unusual else None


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
    goal = float(axis @ target @ axis)
    edges = ordered[(variances <= goal) & (ordered >= 1.5 * math.sqrt(max(goal, 0)))]
    if not len(edges) or edges[-1] == ordered[-1]:
        return None
    edge = (edges[-1] + ordered[ordered > edges[-1]][0]) / 2
    return Projection(mean, axis), float(edge)


def looks_gaussian(cloud: Cloud, run: Run, noise: float) -> bool:
    """Whether the kept rows match the target and have light tails. Skewed ones can be made to match."""
    return run.excess <= noise and tail_weight(_kept_distances(cloud, run), run.problem.target) < _LIGHT_TAILS


def _kept_distances(cloud: Cloud, run: Run) -> Floats:
    distances = cloud.distances(run.moments.mean)
    return (
        distances
        if run.solution is None
        else distances[run.solution.weights >= min(0.5, run.solution.weights.max())]
    )


def beyond_tail(cloud: Cloud, run: Run, rows: int) -> Proposal:
    """Rows that are far by the tail of the rows that the solver kept."""
    unit = run.program.unit
    return Quadratic.distance(run.moments.mean), unit * tail_limit(_kept_distances(cloud, run) / unit, rows)


def variance_is_missing(cloud: Cloud, run: Run, model: Model, noise: float) -> bool:
    """Whether the kept rows vary less than the target by more than chance and rare rows can explain."""
    distances = _kept_distances(cloud, run)
    target, variance = run.problem.target, 1 / len(distances)
    tails = tail_weight(distances, target)
    if model.baseline is not None:
        variance, tails = variance + 1 / model.baseline.rows, max(tails, model.baseline.profile.worst_tail)
    shortfall = target - run.moments.covariance
    overall = shortfall.trace() > 4 * math.sqrt(2 * tails * np.vdot(target, target) * variance)
    return bool(overall or largest(shortfall) > noise * math.sqrt(tails))


def _misfit(moments: Moments, target: Floats) -> float:
    """The squared distance of a covariance from the target, less what sampling alone would give."""
    return float(np.square(moments.covariance - target).sum() - target.trace() ** 2 / moments.mass)
