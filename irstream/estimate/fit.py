"""From a sample to an `Estimate`: solve on the coordinator, then verify on all rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from irstream.estimate import lepski
from irstream.estimate.assembly import Kept, assemble, judge_builder
from irstream.estimate.loop import Run
from irstream.estimate.median import table_median
from irstream.estimate.questions import Asking
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate
from irstream.estimate.sample import Sample
from irstream.estimate.screens.screened import Screened
from irstream.estimate.settings import BREAKDOWN
from irstream.estimate.solving import solve
from irstream.estimate.verify import Outcome, question, rule_of, verify
from irstream.estimate.warnings import about_epsilon, about_fit, about_majority, about_skew
from irstream.estimate.weigh import Finder, Weigh, Weighed
from irstream.estimate.working import Working, place
from irstream.model.building import build_model
from irstream.model.judge import Judge
from irstream.model.model import Model, Prior
from irstream.model.roles import infer_roles
from irstream.model.rule import Quadratic, Rule
from irstream.observer import observer
from irstream.solvers import sdp
from irstream.solvers.spectrum import largest


def fit(
    sample: Sample, request: Request, finder: Callable[[Judge], Finder] | None = None
) -> Asking[Estimate]:
    """The estimate of the table that the sample came from. Its `passes` are left for the driver to count.

    `finder` is given the sample's judge, and what it returns is shown the flagged rows of each pass.
    """
    settings = request.settings
    if settings.solver == "sdp":
        sdp.check_size(sample.rows, len(sample.columns))
    working = observer().stage("geometric median", partial(_model, sample, request))
    epsilon = settings.epsilon
    if epsilon == 0:
        return (yield from _plain(sample, working))
    beyond = settings.paper_exact and not isinstance(epsilon, str) and epsilon >= BREAKDOWN
    if settings.iterations == 0 or (beyond and settings.iterations is None):
        return (yield from _median(sample, working, 0.0 if isinstance(epsilon, str) else float(epsilon)))
    if settings.paper_exact and settings.iterations and not sample.whole:  # the start shows in the result
        point, _ = yield from table_median(sample)
        working = replace(working, centre=working.model.frame.points(point[None])[0])

    screened, runs, search = observer().stage("solve", partial(solve, working, settings, sample))
    working = screened.working
    weigh = _weighing(sample, working.model, extremes=settings.trusted)
    if finder is not None and not sample.whole:
        so_far = Kept(rule_of(screened, runs[0]), runs[0].moments, None, screened.unscreened)
        model = replace(working.model, vouched=None)
        weigh = replace(weigh, finder=finder(judge_builder(sample.columns, working, model, so_far)()))
    run, weighed = (runs[0], None) if len(runs) == 1 else (yield from _lepski(sample, weigh, screened, runs))
    if sample.whole:
        outcome = Outcome.of_whole(screened, run, sample.values, weigh)
    else:
        outcome = yield from verify(weigh, screened, run, sample.rows, settings, weighed)

    trimmed = min(max(1 - outcome.moments.mass / sample.rows, 0.0), 1.0)
    priced = search is not None and epsilon == "auto"
    allowed = outcome.run.program.epsilon
    used = trimmed if priced or trimmed > allowed + 1e-6 else allowed
    warnings = [
        *about_epsilon(used, search is not None and (search.state.told or working.model.shape is not None)),
        *about_fit(working, outcome, sample.rows),
        *about_skew(sample, search, run.moments),
    ]
    if search is not None:
        warnings += about_majority(sample, request.known_for(sample)[1], search.flags(run), settings.compared)
    kept = Kept(
        outcome.rule, outcome.moments, outcome.weighed, screened.unscreened, search.core if search else None
    )
    return replace(
        assemble(sample, working, kept, warnings),
        epsilon=float(used),
        flagged_rows=int(outcome.flagged),
        converged=bool(outcome.gap <= outcome.tolerance),
        gap=float(outcome.gap),
        stop_reason=outcome.run.stop_reason,
        history=outcome.run.history,
    )


def _model(sample: Sample, request: Request) -> Working:
    settings, (covariance, baseline) = request.settings, request.known_for(sample)
    given = {**(baseline.roles if baseline else {}), **settings.roles}
    roles = infer_roles(sample.columns, sample.values, given)
    told = None if isinstance(settings.epsilon, str) else float(settings.epsilon)
    prior = Prior(settings.units, told, settings.trusted, settings.two_sided, sample.keeps_gaps)
    model = build_model(sample.values, roles, prior, covariance, baseline.reference if baseline else None)
    return place(model, sample.values, precise=settings.paper_exact or settings.epsilon == "lepski")


def _weighing(sample: Sample, model: Model, extremes: bool = False) -> Weigh:
    """The pass for this table, as yet without a rule. It is spared all that the table does not need."""
    blanks = model.admission.blanks is not None
    admission = model.admission if sample.gappy_rows or blanks else None
    own = (
        blanks
        or extremes
        or model.doubtful
        or not model.frame.reversible
        or (sample.keeps_gaps and admission)
    )
    frame = model.frame if admission else replace(model.frame, filler=None)
    return Weigh(frame, admission, model.units if own else None, model.doubtful or None, extremes)


def _lepski(
    sample: Sample, weigh: Weigh, screened: Screened, runs: list[Run]
) -> Asking[tuple[Run, Weighed | None]]:
    """The chosen run and, if the read that compared the runs has measured it too, that measurement."""
    epsilons, known = [run.program.epsilon for run in runs], screened.working.model.target is not None
    deviation = 1.0 if known else math.sqrt(max(largest(runs[0].moments.covariance), 1e-12))
    means = np.array([run.moments.mean for run in runs])
    guess = runs[lepski.choose(epsilons, means, screened.size, deviation, known)]
    if sample.whole:
        return guess, None
    weighed = yield question(weigh, rule_of(screened, guess), guess, runs)
    means = weighed.rivals[:, 1:] / weighed.rivals[:, :1]
    chosen = runs[lepski.choose(epsilons, means, sample.rows, deviation, known)]
    return chosen, weighed if chosen is guess else None


def _measure(sample: Sample, model: Model, rule: Rule) -> Asking[Weighed]:
    """The sums under a rule that no solver made."""
    weigh = replace(_weighing(sample, model), rule=rule)
    weighed: Weighed = weigh.rows(sample.values) if sample.whole else (yield weigh)
    return weighed


def _plain(sample: Sample, working: Working) -> Asking[Estimate]:
    weighed = yield from _measure(sample, working.model, Rule())
    estimate = assemble(sample, working, Kept(Rule(), weighed.moments, weighed, weighed.moments), [])
    return replace(
        estimate, mean=sample.mean.copy(), strict_mean=sample.mean.copy(), stop_reason="plain mean"
    )


def _median(sample: Sample, working: Working, epsilon: float) -> Asking[Estimate]:
    """No step is made. The weights and the covariance are those of the rows nearest to the median."""
    point, converged = yield from table_median(sample)
    screened = Screened(working, epsilon, whole=True)
    screened.add(Quadratic.distance(working.model.frame.points(point[None])[0]), 0.0)
    weighed = yield from _measure(sample, working.model, screened.rule)
    warnings = [f"{text} The result is the geometric median." for text in about_epsilon(epsilon)]
    warnings += [] if converged else ["The geometric median did not converge, so it may be slightly off."]
    return replace(
        assemble(
            sample, working, Kept(screened.rule, weighed.moments, weighed, screened.unscreened), warnings
        ),
        mean=point,
        strict_mean=point,
        epsilon=epsilon,
        flagged_rows=int(weighed.flagged),
        converged=converged,
        stop_reason="geometric median",
    )
