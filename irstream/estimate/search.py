"""The default estimator on the sample: screen what is plainly apart, and trim the rest while that pays."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.estimate import stuck
from irstream.estimate.loop import Program, Run, grid, reweight, untrimmed
from irstream.estimate.median import held_median
from irstream.estimate.reduction import reduced_centre
from irstream.estimate.screens import cells, cluster, copies, one_side, strangers, tail
from irstream.estimate.screens.core import FEW_ROWS, Core, find_core, tied_variances
from irstream.estimate.screens.screened import Screened
from irstream.estimate.screens.state import Proposal, RowProposal, State
from irstream.estimate.settings import BREAKDOWN, Settings
from irstream.estimate.working import Working
from irstream.model.column import FAR
from irstream.model.rule import Quadratic
from irstream.model.tails import noise_margin

# What a trimmed row costs. A single row goes from about so many squared standard deviations out.
_ALONE_PRICE = FAR**2
_KNOWN_PRICE = 4.0  # on labelled public data, prices from 2 to 8 do alike
_TOLD_PRICE = 2.5  # the user has said that rows are bad, so less evidence will do
_TWO_SIDED_PRICE = 0.4  # a row at the very centre fills no more than one unit of missing variance
_NO_TAIL = 50.0  # standard deviations, which no skew reaches in a column that passes for Gaussian
_STEPS, _ROUNDS, _GRID = 12, 10, 4  # limits on the steps of a run, the rounds of screening, and the starts

Screen = Callable[[State], Proposal | RowProposal | None]


class Search(ABC):
    """Finds the screens and the solver's weights for the sample of a table of so many `rows`.

    Attributes:
        by_rows: The sample's rows that the `row_screens` have trimmed.
        core: The shape of the good points, if the search had to find it.
        unclustered: The sample without its gross rows, and the clusters that were the first to go.
    """

    row_screens: tuple[Screen, ...]

    def __init__(self, working: Working, settings: Settings, rows: int) -> None:
        self.settings, told = settings, not isinstance(settings.epsilon, str)
        epsilon = settings.most_trimmed
        self.screened = Screened(working, epsilon, whole=rows == len(working.points))
        target = working.model.target
        program = Program(
            epsilon,
            np.eye(len(working.centre)) if target is None else target,
            accuracy=1.0,
            unit=1.0,
            steps=settings.iterations or _STEPS,
            exact=settings.iterations is not None,
            solver=settings.solver,
        )
        self.state = State(working, self.screened, working.centre, program, 0.0, rows, told)
        self.by_rows = np.zeros(len(working.points), bool)
        self.core: Core | None = None
        self.unclustered = self.screened.cloud.total
        self._settle(working.centre)

    def run(self) -> Run:
        """Screen and solve in turn, until no more evidence turns up."""
        # Batches in time order each have a covariance of their own, so an excess shows no bad row.
        matching = self.state.model.steady or self.state.told
        if matching and self.state.model.gaussian:  # one distance is cheaper to apply than each cell's limits
            self._screen_cluster([Quadratic.distance(self.state.centre)])
            cloud = self.screened.cloud
            near = np.abs(cloud.points).max(1, initial=0) < _NO_TAIL
            self.unclustered = (
                cloud.total if near.all() or not near.any() else cloud.moments(near.astype(float))
            )
        before = self.screened.inside.copy()
        for screen in self.row_screens:
            self._screen(screen(self.state))
        self.by_rows = before & ~self.screened.inside
        if not self.state.cloud.width:
            return untrimmed(self.state.cloud, self.state.program)
        if matching and not self.state.model.gaussian:
            self._screen_cluster([Quadratic.distance(self.state.centre)])
        trusted_tail = tail.beyond_trusted(self.state)
        self._screen(trusted_tail)
        if not matching:
            cloud = self.state.cloud
            return untrimmed(cloud, replace(self.state.program, target=cloud.total.covariance))
        tail_is_screened = trusted_tail is not None
        for _ in range(_ROUNDS):
            if self._screen_cluster(self._excess_scores(self.state.program.target)):
                continue
            run = self._solve(self.state.program)
            revised = None if self._screen_trimmed(run) else self._revise(run)
            if revised is None:
                continue
            if tail_is_screened or not self._screen(self._tail(revised)):
                return self._finish(revised)
            tail_is_screened = True
        return self._finish(self._solve(self.state.program))

    def flags(self, run: Run) -> Mask:
        """Which of the sample's rows a run of this search has flagged."""
        flags = ~self.screened.inside
        if run.solution is not None:
            flags[self.screened.inside] = run.solution.weights < 0.5
        return flags

    @abstractmethod
    def _aim(self, centre: Floats) -> tuple[Program, float]:
        """The program for the points that are left, and how many rows their covariance's noise is that of."""

    @abstractmethod
    def _cluster(self, score: Quadratic) -> Proposal | None:
        """The first cluster that a score shows."""

    def _revise(self, run: Run) -> Run | None:
        """This run or a better one, or None if it has revealed one more screen."""
        return run

    def _tail(self, run: Run) -> Proposal | None:
        return tail.beyond_kept(self.state, run)

    def _finish(self, run: Run) -> Run:
        return run

    def _settle(self, centre: Floats) -> None:
        """Bring the state up to date with the points that are left."""
        state, cloud = self.state, self.screened.cloud
        if state.told and self.screened.budget >= BREAKDOWN * cloud.size and cloud.width:
            centre = reduced_centre(cloud.points, state.program.target, self.screened.budget / cloud.size)
        program, rows = self._aim(centre)
        noise = state.working.noise(rows)
        program = replace(program, accuracy=self.settings.tol or noise)
        self.state = replace(state, centre=centre, program=program, noise=noise)

    def _solve(self, program: Program, always: bool = False) -> Run:
        """Minimise ln(1 + excess) + price × ε. That has several minima, so a grid of runs looks for them."""
        cloud = self.state.cloud
        plain = untrimmed(cloud, program)
        if plain.gap <= program.tolerance and not always and not program.exact:
            return plain
        top = math.log1p(plain.excess / program.unit)
        guesses = program.unit * np.expm1(np.linspace(0, top, min(_GRID, 1 + int(top))))
        jobs = [
            partial(reweight, cloud, program, self.state.centre, self.screened.budget, guess)
            for guess in guesses
        ]

        def cost(run: Run) -> float:
            share = 1 - run.moments.mass / cloud.size
            return math.log1p(max(run.excess, 0) / program.unit) + (program.price or 0) * share

        return min(grid(cloud, jobs), key=cost)

    def _excess_scores(self, reference: Floats) -> list[Quadratic]:
        state = self.state
        excess = state.cloud.total.covariance - reference
        return cluster.excess_scores(excess, state.centre, state.noise * state.program.unit)

    def _screen_trimmed(self, run: Run) -> bool:
        if run.solution is None or run.solution.weights.min() > 0.5:
            return False
        return self._screen_cluster(self._excess_scores(run.moments.covariance) + cluster.solver_score(run))

    def _screen_cluster(self, scores: list[Quadratic]) -> bool:
        return bool(self.state.cloud.width) and any(self._screen(self._cluster(score)) for score in scores)

    def _screen(self, proposal: Proposal | RowProposal | None) -> bool:
        """Apply a proposal, and say whether it trimmed any row."""
        if proposal is None:
            return False
        screened = self.screened
        if not (screened.add(*proposal) if isinstance(proposal, Proposal) else screened.add_rows(*proposal)):
            return False
        unit = math.sqrt(self.state.working.rank)
        self._settle(held_median(screened.cloud.points, self.state.centre, unit, 2e-2)[0])
        return True


class _ToTarget(Search):
    """The good points' covariance is known, and rows go until the rest match it."""

    row_screens = (cells.bad, copies.beyond_known, strangers.strangers)

    def _aim(self, centre: Floats) -> tuple[Program, float]:
        state, rows = self.state, float(self.screened.size)
        if state.model.shape is None:  # a baseline has measured its own noise
            rows /= noise_margin(state.cloud.distances(centre), state.program.target)
        return replace(state.program, price=_TOLD_PRICE if state.told else _KNOWN_PRICE), rows

    def _cluster(self, score: Quadratic) -> Proposal | None:
        return cluster.off_target(self.state, score)

    def _revise(self, run: Run) -> Run | None:
        state = self.state
        if state.model.two_sided and stuck.variance_is_missing(state, run):
            other = self._solve(replace(state.program, two_sided=True, price=_TWO_SIDED_PRICE), always=True)
            if self._screen_trimmed(other):
                return None
            if not stuck.variance_is_missing(state, other) and stuck.looks_gaussian(state, other):
                return other
        return None if self._screen(one_side.one_side(state, run)) else run


class _Alone(Search):
    """Nothing is known of the good points but that they are one cloud, so only what is plainly apart goes."""

    row_screens = (copies.beyond_others, cells.bad, cells.doubtful_at_once)
    _doubt_is_settled = False

    def _aim(self, centre: Floats) -> tuple[Program, float]:
        cloud = self.state.cloud
        typical = np.partition(cloud.distances(centre), len(cloud.points) // 2)[len(cloud.points) // 2]
        level = float(tied_variances(cloud.points).max(initial=max(typical / max(cloud.width, 1), 1e-12)))
        program = replace(
            self.state.program, target=level * np.eye(cloud.width), unit=level, price=_ALONE_PRICE
        )
        return program, self.screened.size

    def _cluster(self, score: Quadratic) -> Proposal | None:
        return cluster.apart(self.state, score)

    def _revise(self, run: Run) -> Run | None:
        if self._doubt_is_settled or not self.state.model.gaussian:
            return run
        self._doubt_is_settled = True
        return None if self._screen(cells.doubtful(self.state)) else run

    def _tail(self, run: Run) -> Proposal | None:
        points, steps = self.state.cloud.points, self.state.working.rounding_steps
        if len(steps):  # undo the rounding, or each step between whole numbers would be a valley
            points = points + np.random.default_rng(0).uniform(-0.5, 0.5, (len(points), len(steps))) @ steps
        self.core = find_core(points) if len(points) > FEW_ROWS else None
        return (self.core and tail.off_core(self.state, self.core)) or super()._tail(run)

    def _finish(self, run: Run) -> Run:
        """Told ε, trim as freely as the paper does, if that moves the mean at all."""
        if not self.state.told or self.screened.budget < 1:
            return run
        bold = self._solve(replace(self.state.program, price=_TOLD_PRICE))
        move = bold.moments.mean - run.moments.mean
        return bold if move @ move > 2 * run.moments.covariance.trace() / run.moments.mass else run


def search_for(working: Working, settings: Settings, rows: int) -> Search:
    """The search that suits what the model knows."""
    return (_Alone if working.model.target is None else _ToTarget)(working, settings, rows)
