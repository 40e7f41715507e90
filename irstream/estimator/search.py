"""The default estimator on the sample: screen what is plainly apart, and trim the rest while that pays."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.estimator import evidence
from irstream.estimator.core import FEW_ROWS, Core, find_core
from irstream.estimator.evidence import Proposal
from irstream.estimator.loop import Program, Run, grid, reweight, untrimmed
from irstream.estimator.median import held_median
from irstream.estimator.model import Model
from irstream.estimator.screens import Screens
from irstream.estimator.settings import Settings
from irstream.estimator.tails import tail_limit
from irstream.passes.rule import Quadratic


class Caution(NamedTuple):
    """How readily rows are given up when the good rows' covariance is not known.

    A row is trimmed from about √`price` standard deviations out. Clusters that make up more than
    `most_cluster` of the rows must be `stricter` times as far out as others, in squared distance.
    """

    price: float = 20.0
    most_cluster: float = 0.3
    stricter: float = 4.0


MOST_EPSILON = 0.49
_KNOWN_PRICE = 4.0
_TOLD_PRICE = 2.5
_TWO_SIDED_PRICE = 0.4  # a row at the very centre fills no more than one unit of missing variance
_STEPS, _ROUNDS, _GRID = 12, 10, 4


class Search:
    """Finds the screens and the solver's weights for one sample."""

    def __init__(self, model: Model, settings: Settings, whole: bool, caution: Caution) -> None:
        self.model, self.settings = model, settings
        self.told = not isinstance(settings.epsilon, str)
        epsilon = MOST_EPSILON if isinstance(settings.epsilon, str) else float(settings.epsilon)
        self.caution = caution._replace(stricter=1.0) if self.told else caution
        self.screens = Screens(model, epsilon, whole)
        self.centre = model.centre
        self.core: Core | None = None
        self.unclustered = self.screens.cloud.total  # the sample without the rows beyond a valley
        self.noise = model.noise(len(model.points))
        known = model.target is not None
        self.program = Program(
            epsilon,
            np.eye(len(model.centre)) if model.target is None else model.target,
            settings.tol or self.noise,
            1.0,
            settings.iterations or _STEPS,
            exact=settings.iterations is not None,
            price=(_TOLD_PRICE if self.told else _KNOWN_PRICE) if known else caution.price,
            solver=settings.solver,
        )

    def run(self) -> Run:
        """Screen and solve in turn, until no more evidence turns up."""
        model, screens = self.model, self.screens
        self._part([Quadratic.distance(self.centre)])
        if model.target is not None and self.settings.two_sided:
            self._screen(evidence.copies(screens.cloud, model))
        tail_is_cut = self._cut_baseline_tail()
        for _ in range(_ROUNDS):
            if self._part(self._excess_scores(self.program.target)):
                continue
            run = self._solve_and_screen()
            if run is None:
                continue
            if tail_is_cut or not self._cut_tail(run):
                break
            tail_is_cut = True
        else:
            run = self._solve(self.program)
        assert run is not None
        return self._use_budget(run) if self.told and model.target is None else run

    def _solve_and_screen(self) -> Run | None:
        """The solver's run, unless it reveals one more screen."""
        cloud, model = self.screens.cloud, self.model
        run = self._solve(self.program)
        if self._part_trimmed(run):
            return None
        if self.settings.two_sided and evidence.variance_is_missing(cloud, run, model, self.noise):
            other = self._solve(replace(self.program, two_sided=True, price=_TWO_SIDED_PRICE), always=True)
            if self._part_trimmed(other):
                return None
            if other.excess <= self.noise and not evidence.variance_is_missing(
                cloud, other, model, self.noise
            ):
                return other
        lopsided = model.target is not None and run.solution is not None
        return None if lopsided and self._screen(evidence.one_side(cloud, run, self.noise)) else run

    def _solve(self, program: Program, always: bool = False) -> Run:
        """Minimise ln(1 + excess) + price × ε. That has several minima, so a grid of runs looks for them."""
        cloud = self.screens.cloud
        plain = untrimmed(cloud, program)
        if plain.gap <= program.tolerance and not always and not program.exact:
            return plain
        top = math.log1p(plain.history[0].objective)
        guesses = np.expm1(np.linspace(0, top, min(_GRID, 1 + int(top))))
        jobs = [
            partial(reweight, cloud, program, self.centre, self.screens.budget, guess) for guess in guesses
        ]

        def cost(run: Run) -> float:
            return math.log1p(max(run.excess, 0)) + (program.price or 0) * (1 - run.moments.mass / cloud.size)

        return min(grid(cloud, jobs), key=cost)

    def _use_budget(self, cautious: Run) -> Run:
        """Told ε but no covariance: trim as freely as the paper does, if that moves the mean at all."""
        if self.screens.budget < 1:
            return cautious
        bold = self._solve(replace(self.program, price=_TOLD_PRICE))
        move = bold.moments.mean - cautious.moments.mean
        return (
            bold
            if move @ move > 2 * cautious.moments.covariance.trace() / cautious.moments.mass
            else cautious
        )

    def _excess_scores(self, reference: Floats) -> list[Quadratic]:
        excess = self.screens.cloud.total.covariance - reference
        return evidence.excess_scores(excess, self.centre, self.noise)

    def _part_trimmed(self, run: Run) -> bool:
        if run.solution is None or run.solution.weights.min() > 0.5:
            return False
        return self._part(self._excess_scores(run.moments.covariance) + evidence.solver_score(run))

    def _part(self, scores: list[Quadratic]) -> bool:
        """Screen out the first cluster that one of the scores shows."""
        screens, target, caution = self.screens, self.model.target, self.caution
        for score in scores:
            if target is None:
                most = caution.most_cluster * screens.size - screens.dropped
                proposal = evidence.cluster_apart(screens.cloud, score, most, caution.stricter)
            else:
                proposal = evidence.cluster_off_target(screens.cloud, score, target, self.noise)
            if self._screen(proposal):
                self.unclustered = screens.cloud.total
                return True
        return False

    def _cut_baseline_tail(self) -> bool:
        """Screen rows that are far by the baseline's own tail. Says whether there is such a tail to go by."""
        model = self.model
        if model.baseline is None or self.settings.scale == "none":
            return False
        distance, profile = Quadratic.distance(self.centre), model.baseline.profile
        size = max(float(self.program.target.trace()), 1.0)
        # If all rows have spread out, that is no reason to call the outer ones bad.
        widening = max(float(np.median(self.screens.scores(distance))) / (profile.typical_distance * size), 1)
        self._screen((distance, profile.far_distance * size * widening))
        return True

    def _cut_tail(self, run: Run) -> bool:
        """Screen rows that are far by the tail of the rows that were kept."""
        cloud = self.screens.cloud
        if self.model.target is None and len(cloud.points) > FEW_ROWS:
            self.core = find_core(cloud.points)
            most_share = self.caution.most_cluster - self.screens.dropped / self.screens.size
            proposal = None if self.core is None else evidence.off_core(self.core, most_share)
            if proposal is not None:
                dropped = self._screen(proposal)
                self.unclustered = self.screens.cloud.total
                return dropped
        distance = Quadratic.distance(run.moments.mean)
        distances = self.screens.scores(distance)
        kept = distances if run.solution is None else distances[run.solution.weights > 0.5]
        return self._screen((distance, tail_limit(kept)))

    def _screen(self, proposal: Proposal) -> bool:
        if proposal is None or not self.screens.add(*proposal):
            return False
        cloud = self.screens.cloud
        self.centre = held_median(cloud.points, self.centre, math.sqrt(self.model.rank), 2e-2)[0]
        return True
