"""The reweighting loop: solve for weights about the current mean, then move the mean."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Moments
from irstream.engine.jobs import side_by_side
from irstream.estimate.settings import BREAKDOWN
from irstream.model.rule import Cut, Quadratic, TabulatedCut
from irstream.solvers import Cloud, Problem, Solution, dual, sdp
from irstream.solvers.spectrum import largest

_SOLVERS = {"dual": dual.solve, "sdp": sdp.solve}
_LOOSEST = 0.2  # the largest relative duality gap that is called converged
_PARALLEL_CELLS = 100_000  # for a smaller sample, threads cost more than they save
_QUIET_STEPS = 2  # one small move can be a pause on the way to a better fixed point
_QUIET_MOVE = 0.25  # of the mean's own noise
_REPRICED = 0.2  # the relative change of the price at which one more step is due


class Step(NamedTuple):
    """One step of the reweighting loop, in working units.

    Attributes:
        objective: The value of the weight subproblem.
        gap: Its relative duality gap.
        move: How far the mean moved.
    """

    objective: float
    gap: float
    move: float


@dataclass(frozen=True, eq=False)
class Program:
    """What a run minimises, and for how long.

    Attributes:
        epsilon: The share of all rows that may be trimmed.
        target: The covariance to match (Σ in the paper), or zeros.
        unit: The good rows' variance, as far as it is known.
        accuracy: The error allowed in the objective, in multiples of `unit` or of a larger objective.
        steps: The most outer steps (K in the paper), or with `exact` their very number.
        price: What a trimmed row costs, in multiples of `unit` + the excess that remains; None for no cost.
            The loop so minimises ln(unit + excess) + price × the trimmed share.
        early_stop: The paper's early stop, as an excess at which the loop may end.
    """

    epsilon: float
    target: Floats
    accuracy: float
    unit: float
    steps: int
    exact: bool = False
    price: float | None = None
    two_sided: bool = False
    early_stop: float | None = None
    solver: str = "dual"

    @property
    def tolerance(self) -> float:
        """The relative gap that ends a solve. However noisy the rows, a large excess is worth cutting."""
        return min(self.accuracy, _LOOSEST)

    def problem(self, size: float, budget: float, centre: Floats, price: float | None) -> Problem:
        """One step's weight subproblem."""
        unit = self.unit * self.accuracy / self.tolerance
        return Problem(size, budget, centre, self.target, self.tolerance, unit, price, self.two_sided)


@dataclass(frozen=True, eq=False)
class Run:
    """The end of one loop. Its `solution` is None where nothing needed trimming."""

    program: Program
    problem: Problem
    solution: Solution | None
    moments: Moments
    gap: float
    history: tuple[Step, ...]
    stop_reason: str

    def score(self) -> Quadratic:
        """The solver's score of a point."""
        assert self.solution is not None
        form = self.solution.form
        return Quadratic(self.problem.centre, *form, form.inner(self.problem.target))

    @property
    def excess(self) -> float:
        """The worst eigenvalue of the weighted covariance minus the target."""
        return self.history[-1].objective if self.solution is None else self.solution.excess

    def cut(self) -> Cut[Quadratic] | None:
        """The weights as a rule."""
        solution = self.solution
        if solution is None:
            return None
        if solution.ramp:
            return Cut(self.score(), solution.threshold, solution.ramp)
        order = solution.scores.argsort()
        return TabulatedCut(
            self.score(), solution.threshold, 1.0, solution.scores[order], 1 - solution.weights[order]
        )


def paper_steps(epsilon: float, rank: float) -> int:
    """The paper's K, for good rows whose covariance has this effective rank."""
    if not 0 < epsilon < BREAKDOWN:
        return 0
    need = math.log(4 * max(rank, 1)) - 2 * math.log(epsilon * (1 - 2 * epsilon))
    return math.ceil(need / (2 * math.log(1 - 2 * epsilon) - math.log(epsilon * (1 - epsilon))))


def reweight(
    cloud: Cloud,
    program: Program,
    centre: Floats,
    budget: float,
    excess: float = 0.0,
    solution: Solution | None = None,
) -> Run:
    """Run the loop from a centre, trimming at most `budget` of the cloud's rows.

    `excess` is a guess at what will remain, for the first step's price, and `solution` a warm start.
    """
    history: list[Step] = []
    quiet, reason = 0, "iterations"
    for _ in range(program.steps):
        price = None if program.price is None else program.price * (program.unit + max(excess, 0))
        problem = program.problem(cloud.size, budget, centre, price)
        solution = _SOLVERS[program.solver](cloud, problem, solution)
        moments = solution.moments
        move = float(np.linalg.norm(moments.mean - centre))
        history.append(Step(float(solution.objective), float(solution.gap), move))
        change = abs(max(solution.excess, 0) - excess)
        repriced = price is not None and change > _REPRICED * (program.unit + excess)
        centre, excess = moments.mean, max(solution.excess, 0)
        if program.exact:
            continue
        noise = math.sqrt(max(moments.covariance.trace(), 0) / cloud.size)
        # Weights found about a poor start can match the covariance and still lean, so one step is not enough.
        may_stop = program.early_stop is not None and (len(history) > 1 or move <= noise)
        if may_stop and largest(moments.covariance - program.target) <= (program.early_stop or 0):
            reason = "early stop"
            break
        quiet = quiet + 1 if move <= _QUIET_MOVE * noise and not repriced else 0
        if quiet >= (_QUIET_STEPS if price is None else 1) or solution.weights.min() == 1:
            reason = "settled"
            break
    assert solution is not None
    return Run(program, problem, solution, moments, float(solution.gap), tuple(history), reason)


def grid(cloud: Cloud, runs: Sequence[Callable[[], Run]]) -> list[Run]:
    """Do several runs on one cloud, in parallel unless they are too small to gain from it."""
    parallel = len(runs) > 1 and cloud.points.size > _PARALLEL_CELLS
    return side_by_side(runs) if parallel else [run() for run in runs]


def untrimmed(cloud: Cloud, program: Program) -> Run:
    """The run that keeps every row, with the gap to the trivial lower bound of 0."""
    moments = cloud.total if cloud.correction is None else cloud.total.plus(cloud.correction)
    problem = program.problem(cloud.size, 0.0, moments.mean, 0.0)
    upper = problem.upper_bound(largest(problem.residual(moments), program.two_sided), 0)
    gap = problem.gap(upper, 0)
    return Run(program, problem, None, moments, gap, (Step(upper, gap, 0.0),), "within noise")
