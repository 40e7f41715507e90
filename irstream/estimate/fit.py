"""From a sample to an `Estimate`: solve on the coordinator, then verify on all rows."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Moments
from irstream.estimate import cautions, lepski
from irstream.estimate.core import FEW_ROWS, Core, find_core, tied_variances
from irstream.estimate.loop import Run, grid
from irstream.estimate.median import table_median
from irstream.estimate.paper import paper_run
from irstream.estimate.questions import Asking
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate
from irstream.estimate.sample import Sample
from irstream.estimate.screens import Screens
from irstream.estimate.search import Caution, Search
from irstream.estimate.settings import BREAKDOWN, Settings
from irstream.estimate.verify import Outcome, question, rule_of, verify
from irstream.estimate.weigh import Weigh, Weighed
from irstream.estimate.working import Model, build_model
from irstream.model.judge import Judge
from irstream.model.rule import Frame, Quadratic, Rule
from irstream.model.units import RIDGE
from irstream.observer import observer
from irstream.solvers import sdp
from irstream.solvers.spectrum import largest


class Solved(NamedTuple):
    """The sample's solution: one run, or Lepski's grid. `search` is None for the paper's algorithm."""

    screens: Screens
    runs: list[Run]
    search: Search | None = None


def fit(sample: Sample, request: Request, caution: Caution = Caution()) -> Asking[Estimate]:  # noqa: B008
    """The estimate of the table that the sample came from. Its `passes` are left for the driver to count."""
    settings, (covariance, baseline) = request.settings, request.known_for(sample)
    if settings.solver == "sdp":
        sdp.check_size(sample.rows, len(sample.columns))
    model = observer().stage("geometric median", partial(build_model, sample, settings, covariance, baseline))
    epsilon = settings.epsilon
    if epsilon == 0:
        return (yield from _plain(sample, model))
    beyond = settings.paper_exact and not isinstance(epsilon, str) and epsilon >= BREAKDOWN
    if settings.iterations == 0 or (beyond and settings.iterations is None):
        return (yield from _median(sample, model, 0.0 if isinstance(epsilon, str) else float(epsilon)))
    if settings.paper_exact and settings.iterations and not sample.whole:  # the start shows in the result
        point, _ = yield from table_median(sample)
        model = replace(model, centre=model.frame.points(point[None])[0])

    screens, runs, search = observer().stage("solve", partial(_solve, model, settings, sample, caution))
    run, weighed = (runs[0], None) if len(runs) == 1 else (yield from _lepski(sample, model, screens, runs))
    if sample.whole:
        outcome = Outcome.of_whole(screens, run)
    else:
        outcome = yield from verify(model, screens, run, sample.rows, settings, weighed)

    trimmed = min(max(1 - outcome.moments.mass / sample.rows, 0.0), 1.0)
    priced = search is not None and epsilon == "auto"
    allowed = outcome.run.program.epsilon
    used = trimmed if priced or trimmed > allowed + 1e-6 else allowed
    warnings = [
        *cautions.about_epsilon(used),
        *cautions.about_fit(model, outcome, sample.rows),
    ]
    if search is not None and model.target is None:
        warnings += cautions.about_skew(sample, model, search.unclustered, run.moments)
    estimate = _estimate(
        sample,
        model,
        outcome.rule,
        outcome.moments,
        screens.unscreened,
        search.core if search else None,
        warnings,
    )
    return replace(
        estimate,
        epsilon=float(used),
        flagged_rows=int(outcome.flagged),
        converged=bool(outcome.gap <= outcome.tolerance),
        gap=float(outcome.gap),
        stop_reason=outcome.run.stop_reason,
        history=outcome.run.history,
    )


def _solve(model: Model, settings: Settings, sample: Sample, caution: Caution) -> Solved:
    epsilon = settings.epsilon
    if epsilon == "lepski":
        epsilons = lepski.epsilon_grid(sample.rows, len(model.centre))
    elif settings.paper_exact and not isinstance(epsilon, str):
        epsilons = [float(epsilon)]
    else:
        search = Search(model, settings, sample.rows, caution)
        run = search.run()
        if not settings.paper_exact:
            return Solved(search.screens, [run], search)
        epsilons = [min(max(1 - run.moments.mass / len(model.points), 0.0), 0.95 * BREAKDOWN)]
    screens = Screens(model, epsilons[0], sample.whole)
    return Solved(
        screens, grid(screens.cloud, [partial(paper_run, model, settings, screens, e) for e in epsilons])
    )


def _lepski(
    sample: Sample, model: Model, screens: Screens, runs: list[Run]
) -> Asking[tuple[Run, Weighed | None]]:
    """The chosen run and, if the read that compared the runs has measured it too, that measurement."""
    epsilons, known = [run.program.epsilon for run in runs], model.target is not None
    deviation = 1.0 if known else math.sqrt(max(largest(runs[0].moments.covariance), 1e-12))
    means = np.array([run.moments.mean for run in runs])
    guess = runs[lepski.choose(epsilons, means, len(model.points), deviation, known)]
    if sample.whole:
        return guess, None
    weighed = yield question(model, rule_of(screens, guess), guess, runs)
    means = weighed.rivals[:, 1:] / weighed.rivals[:, :1]
    chosen = runs[lepski.choose(epsilons, means, sample.rows, deviation, known)]
    return chosen, weighed if chosen is guess else None


def _measure(sample: Sample, model: Model, rule: Rule) -> Asking[tuple[Moments, int]]:
    """The moments under a rule that no solver made, and the rows that it flags."""
    weigh = Weigh(model.frame, rule)
    weighed = weigh.rows(sample.values) if sample.whole else (yield weigh)
    return weighed.moments, weighed.flagged


def _plain(sample: Sample, model: Model) -> Asking[Estimate]:
    moments, _ = yield from _measure(sample, model, Rule())
    estimate = _estimate(sample, model, Rule(), moments, moments, None, [])
    return replace(estimate, mean=sample.mean.copy(), stop_reason="plain mean")


def _median(sample: Sample, model: Model, epsilon: float) -> Asking[Estimate]:
    """No step is made. The weights and the covariance are those of the rows nearest to the median."""
    point, converged = yield from table_median(sample)
    screens = Screens(model, epsilon, whole=True)
    screens.add(Quadratic.distance(model.frame.points(point[None])[0]), 0.0)
    rule = Rule(tuple(screens.cuts))
    moments, flagged = yield from _measure(sample, model, rule)
    warnings = [f"{text} The result is the geometric median." for text in cautions.about_epsilon(epsilon)]
    warnings += [] if converged else ["The geometric median did not converge, so it may be slightly off."]
    estimate = _estimate(sample, model, rule, moments, screens.unscreened, None, warnings)
    return replace(
        estimate,
        mean=point,
        epsilon=epsilon,
        flagged_rows=int(flagged),
        converged=converged,
        stop_reason="geometric median",
    )


def _estimate(
    sample: Sample,
    model: Model,
    rule: Rule,
    kept: Moments,
    everything: Moments,
    core: Core | None,
    warnings: list[str],
) -> Estimate:
    """The fields that do not depend on how the rule was found."""
    with np.errstate(over="ignore", invalid="ignore"):
        centre, spread = kept.mean, kept.covariance
        excess = np.nan_to_num(everything.covariance - spread, posinf=0, neginf=0)
    mean, covariance = model.frame.restore(centre, spread)
    few = model.target is None and len(model.points) <= FEW_ROWS
    points = model.points[model.distances <= model.guard.threshold] if few else None
    centre, shape = _shape(model, centre, spread, core)
    excess /= model.noise(len(model.points)) * max(shape.diagonal().max(), 1e-12)
    return Estimate(
        mean=mean,
        covariance=covariance,
        plain_mean=sample.mean,
        columns=sample.columns,
        epsilon=0.0,
        rows=sample.rows,
        flagged_rows=0,
        skipped_rows=sample.skipped_rows,
        missing=sample.missing,
        left_out=sample.left_out,
        converged=True,
        gap=0.0,
        stop_reason="",
        passes=0,
        history=(),
        warnings=(*sample.warnings, *cautions.about_size(sample), *warnings),
        _mass=kept.mass,
        _build_judge=partial(_judge, sample.columns, model.frame, rule, centre, shape, excess, points),
    )


def _shape(model: Model, centre: Floats, spread: Floats, core: Core | None) -> tuple[Floats, Floats]:
    """The centre and the regular covariance by which rows are scored."""
    identity = np.eye(len(centre))
    if model.target is not None:
        return centre, identity if model.frame.whitening is not None else model.target + RIDGE * identity
    if core is not None and core.is_gaussian():
        return core.centre, core.covariance
    if not np.isfinite(spread).all():
        return model.centre, identity
    shrinkage = RIDGE + len(centre) / len(model.points)
    return centre, spread + np.diag(
        shrinkage * np.abs(spread.diagonal()) + tied_variances(model.points) + 1e-9
    )


def _judge(
    columns: tuple[str, ...],
    frame: Frame,
    rule: Rule,
    centre: Floats,
    shape: Floats,
    excess: Floats,
    few: Floats | None,
) -> Judge:
    """Among `few` rows the bad ones mask each other, so a costly search for the core is worth it."""
    core = None if few is None else find_core(few)
    if core is not None:
        centre, shape, excess = core.centre, core.covariance, 0 * excess
    return Judge.build(columns, frame, rule, centre, shape, excess)
