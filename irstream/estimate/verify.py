"""From a sample's solution to the whole table's: measure the rule on all rows, and correct it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from irstream.arrays import Floats, Moments
from irstream.estimate.loop import Program, Run, reweight
from irstream.estimate.questions import Asking
from irstream.estimate.screens.screened import Screened
from irstream.estimate.settings import Settings
from irstream.estimate.weigh import Weigh, Weighed
from irstream.estimate.working import Working
from irstream.model.rule import Rule
from irstream.observer import observer
from irstream.solvers.spectrum import largest

_MOST_PASSES = 12  # then the result is reported as not converged
_SMALLEST_TOLERANCE = 0.02  # no table's covariance matches a model more closely, however many its rows
_SCREENS_EASED = 1e6  # a slack of more ramps than this is for the screens, whose ramps are tiny
_CRUMB = 0.25  # of one row's weight: too little to flag a row, or to be worth a read
_NOTICEABLE = 0.3  # of the mean's own noise, which it then raises by 4%
_RESOLVED = 0.25  # of the sample's own accuracy: what it can resolve once it is corrected
_AIM = 0.6  # of the accuracy. A correction aims within it, so that the next pass finds it met


@dataclass(frozen=True, eq=False)
class Outcome:
    """A rule, what it leaves of all rows, and its certificate.

    `weighed` is None where no pass was needed. `wanted` is what the screens would have left, as a share of
    the rows, had ε not held them back.
    """

    rule: Rule
    run: Run
    moments: Moments
    weighed: Weighed | None
    flagged: int
    gap: float
    tolerance: float
    wanted: Moments | None

    @classmethod
    def of_whole(cls, screened: Screened, run: Run, values: Floats, weigh: Weigh) -> Outcome:
        """The outcome where the sample, these `values`, is the table."""
        rule = rule_of(screened, run)
        weighed = replace(weigh, rule=rule).rows(values) if weigh.units else None
        trimmed = 0 if run.solution is None else int(np.count_nonzero(run.solution.weights < 0.5))
        flagged = weighed.flagged if weighed else screened.trimmed + trimmed
        return cls(rule, run, run.moments, weighed, flagged, run.gap, run.program.tolerance, screened.wanted)


def rule_of(screened: Screened, run: Run) -> Rule:
    """The screens and the solver's weights as one rule."""
    return replace(screened.rule, cut=run.cut())


def question(weigh: Weigh, rule: Rule, run: Run, rivals: Sequence[Run] = ()) -> Weigh:
    """The pass that measures a run's rule, and the means of other runs behind the same screens."""
    return replace(weigh, rule=rule, pivot=_pivot(rule, run), rivals=tuple(rival.cut() for rival in rivals))


def verify(
    weigh: Weigh, screened: Screened, run: Run, rows: int, settings: Settings, weighed: Weighed | None = None
) -> Asking[Outcome]:
    """Read all rows until the weights are feasible and the gap is small. `weighed` is a first measurement."""
    program, rule = (
        replace(run.program, accuracy=settings.tol or _accuracy(screened.working, run, rows)),
        rule_of(screened, run),
    )
    tolerance, wanted = program.tolerance, screened.wanted
    mass, corrected, eased, best = rows * (1 - program.epsilon), False, False, None
    for _ in range(_MOST_PASSES):
        if weighed is None:
            weighed = yield question(weigh, rule, run)
        if settings.epsilon == "lepski" and rule.cut is not None:
            # The grid's value was our own choice, so the share that the rule really trims serves as well.
            mass = weighed.moments.mass
            program = replace(program, epsilon=1 - mass / rows)
            run = replace(run, program=replace(run.program, epsilon=program.epsilon))
        if wanted is None and weighed.screened > rows - mass:
            wanted = weighed.moments.times(1 / rows)
        gap = _gap(program, rule, run, weighed, rows)
        outcome = Outcome(rule, run, weighed.moments, weighed, weighed.flagged, gap, tolerance, wanted)
        slack = weighed.slack_for(mass * (1 - 1e-9))
        # Where no slack is enough, more rows than ε are beyond the reach of the arithmetic, and stay out.
        feasible = weighed.moments.mass >= mass - min(1e-6 * rows, _CRUMB) or slack is None
        if feasible and (best is None or outcome.gap < best.gap):
            best = outcome
        noisy = not corrected and _centre_shows(rule, weighed, rows)
        if feasible and outcome.gap <= tolerance and not noisy:
            return outcome
        unspent = program.price is None and rule.cut is not None and weighed.moments.mass > mass * (1 + 1e-4)
        if slack is not None and (not feasible or (unspent and not eased)) and not noisy:
            rule, eased = replace(rule, slack=rule.slack + slack), True
        else:
            run = observer().stage("correct", partial(_correct, program, screened, outcome, weighed, rows))
            rule, corrected, eased = rule_of(screened, run), True, False
        weighed = None
    return best or replace(outcome, gap=max(outcome.gap, 1.0))


def _accuracy(working: Working, run: Run, rows: int) -> float:
    """The default accuracy on all rows: their noise, but no less than a corrected sample can resolve."""
    program = run.program
    if working.model.target is None and program.price is not None:
        return program.accuracy  # with no target to match, more rows do not make a smaller excess telling
    noise = program.accuracy * working.noise(rows) / working.noise(len(working.points))
    bias = program.epsilon / 2 if program.price is None else 0.0  # the paper's estimator has more itself
    return max(noise, _RESOLVED * program.accuracy, _SMALLEST_TOLERANCE, bias)


def _centre_shows(rule: Rule, weighed: Weighed, rows: int) -> bool:
    """Whether the mean would move noticeably if rows were scored about it, not about the sample's."""
    cut, moments = rule.cut, weighed.moments
    if cut is None:
        return False
    # Each row on the ramp changes its weight by the change in its score, in ramps.
    response = weighed.on_ramp / rows * 2 * (cut.threshold + cut.score.level + cut.ramp / 2) / cut.ramp
    gains = np.abs(cut.score.gains + cut.score.radial).sum()
    size = gains + abs(cut.score.radial) * (len(moments.first) - len(cut.score.gains))
    move = response * cut.score.gradient(moments.mean) / max(size, 1e-12)
    return bool(move @ move > _NOTICEABLE**2 * moments.covariance.trace() / rows)


def _pivot(rule: Rule, run: Run) -> float:
    if run.solution is None:
        return 0.0
    pivot = run.solution.pivot + min(rule.slack, _SCREENS_EASED) * run.solution.ramp
    return pivot if run.problem.price is None else max(pivot, run.problem.price)


def _gap(program: Program, rule: Rule, run: Run, weighed: Weighed, rows: int) -> float:
    """The duality gap of the program over all rows that pass the screens."""
    moments, size = weighed.moments, rows - weighed.screened
    budget = max(run.program.epsilon * rows - weighed.screened, 0)
    problem = program.problem(size, budget, run.problem.centre, run.problem.price)
    if budget < 1 or rule.slack > _SCREENS_EASED:
        return 0.0  # the screens have spent all of ε, so there is no other choice of weights
    if run.solution is None:
        problem = replace(problem, centre=moments.mean)
    upper = problem.upper_bound(largest(problem.residual(moments), problem.two_sided), size - moments.mass)
    lower = 0.0 if run.solution is None else problem.lower_bound(weighed.capped_sum, _pivot(rule, run))
    return problem.gap(upper, lower)


def _correct(program: Program, screened: Screened, outcome: Outcome, weighed: Weighed, rows: int) -> Run:
    """Solve again on the sample, with its moments replaced by the table's as far as they were measured."""
    cloud, share, run = screened.cloud, screened.size / rows, outcome.run
    own = cloud.moments(outcome.rule.weights(screened.values, cloud.points))
    correction = weighed.moments.times(share).minus(own)
    cloud = cloud.corrected(correction, share * (rows - weighed.screened))
    margin = math.sqrt(share * weighed.on_ramp) / 2  # so that the next pass most likely finds ε kept to
    budget = max(share * (run.program.epsilon * rows - weighed.screened) - margin, 0)
    program = replace(program, accuracy=_AIM * program.accuracy)
    centre = screened.working.centre if program.exact else weighed.moments.mean
    return reweight(cloud, program, centre, budget, run.excess, run.solution)
