"""The default estimator on the sample: screen what is plainly apart, and trim the rest while that pays."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.estimate import evidence
from irstream.estimate.core import FEW_ROWS, Core, find_core, tied_variances
from irstream.estimate.evidence import Proposal
from irstream.estimate.loop import Program, Run, grid, reweight, untrimmed
from irstream.estimate.median import held_median
from irstream.estimate.screens import Screens
from irstream.estimate.settings import Settings
from irstream.estimate.working import Model
from irstream.model.rule import Quadratic
from irstream.model.tails import noise_margin


class Caution(NamedTuple):
    """How readily rows are given up when the good rows' covariance is not known.

    Distances are squared standard deviations. A single row is trimmed from about `price` on, and a cluster
    from `apart` on. Clusters beyond the share `most_cluster` may be a second population: they need
    `far_apart`.
    """

    price: float = 20.0
    apart: float = 7.0
    most_cluster: float = 0.3
    far_apart: float = 50.0


_PER_SHARE = 30.0  # the larger a cluster, the more it costs to be wrong about it
_NO_SKEW = 25.0  # a cluster this far beyond a valley is no tail of the good rows
_MOST_EPSILON = 0.49
_KNOWN_PRICE = 4.0  # on labelled public data, prices from 2 to 8 do alike
_TOLD_PRICE = 2.5
_TWO_SIDED_PRICE = 0.4  # a row at the very centre fills no more than one unit of missing variance
_STEPS, _ROUNDS, _GRID = 12, 10, 4


class Search:
    """Finds the screens and the solver's weights for the sample of a table of so many `rows`."""

    def __init__(self, model: Model, settings: Settings, rows: int, caution: Caution) -> None:
        self.model, self.settings, self.rows = model, settings, rows
        self.told = not isinstance(settings.epsilon, str)
        epsilon = _MOST_EPSILON if isinstance(settings.epsilon, str) else float(settings.epsilon)
        self.caution = caution._replace(most_cluster=epsilon) if self.told else caution
        self.screens = Screens(model, epsilon, whole=rows == len(model.points))
        self.centre = model.centre
        self.core: Core | None = None
        self.unclustered = self.screens.cloud.total  # the sample without the clusters that cannot be skew
        self.program = Program(
            epsilon,
            np.eye(len(model.centre)) if model.target is None else model.target,
            accuracy=1.0,
            unit=1.0,
            steps=settings.iterations or _STEPS,
            exact=settings.iterations is not None,
            price=caution.price if model.target is None else _TOLD_PRICE if self.told else _KNOWN_PRICE,
            solver=settings.solver,
        )
        self._calibrate()

    def _calibrate(self) -> None:
        """From the rows that are left, set the noise and, with no target, the variance to aim for."""
        model, cloud, rows = self.model, self.screens.cloud, float(self.screens.size)
        distances = cloud.distances(self.centre)
        if model.target is None:
            typical = np.partition(distances, len(distances) // 2)[len(distances) // 2] / cloud.width
            level = float(max(typical, tied_variances(cloud.points).max(), 1e-12))
            self.program = replace(self.program, target=level * np.eye(cloud.width), unit=level)
        elif model.baseline is None:
            rows /= noise_margin(distances, model.target)
        self.noise = model.noise(rows)
        self.program = replace(self.program, accuracy=self.settings.tol or self.noise)

    def run(self) -> Run:
        """Screen and solve in turn, until no more evidence turns up."""
        model, screens = self.model, self.screens
        self._screen_cluster([Quadratic.distance(self.centre)])
        if model.target is not None and self.settings.two_sided:
            self._screen(evidence.copies(screens.cloud, model, self.noise))
        tail_is_screened = self._screen_baseline_tail()
        for _ in range(_ROUNDS):
            if self._screen_cluster(self._excess_scores(self.program.target)):
                continue
            run = self._solve_and_screen()
            if run is None:
                continue
            if tail_is_screened or not self._screen_tail(run):
                break
            tail_is_screened = True
        else:
            run = self._solve(self.program)
        assert run is not None
        return self._use_budget(run) if self.told and model.target is None else run

    def _solve_and_screen(self) -> Run | None:
        """The solver's run, unless it reveals one more screen."""
        cloud, model = self.screens.cloud, self.model
        run = self._solve(self.program)
        if self._screen_trimmed(run):
            return None
        if self.settings.two_sided and evidence.variance_is_missing(cloud, run, model, self.noise):
            other = self._solve(replace(self.program, two_sided=True, price=_TWO_SIDED_PRICE), always=True)
            if self._screen_trimmed(other):
                return None
            filled = not evidence.variance_is_missing(cloud, other, model, self.noise)
            if filled and evidence.looks_gaussian(cloud, other, self.noise):
                return other
        lopsided = model.target is not None and run.solution is not None
        return None if lopsided and self._screen(evidence.one_side(cloud, run, self.noise)) else run

    def _solve(self, program: Program, always: bool = False) -> Run:
        """Minimise ln(1 + excess) + price × ε. That has several minima, so a grid of runs looks for them."""
        cloud = self.screens.cloud
        plain = untrimmed(cloud, program)
        if plain.gap <= program.tolerance and not always and not program.exact:
            return plain
        top = math.log1p(plain.excess / program.unit)
        guesses = program.unit * np.expm1(np.linspace(0, top, min(_GRID, 1 + int(top))))
        jobs = [
            partial(reweight, cloud, program, self.centre, self.screens.budget, guess) for guess in guesses
        ]

        def cost(run: Run) -> float:
            share = 1 - run.moments.mass / cloud.size
            return math.log1p(max(run.excess, 0) / program.unit) + (program.price or 0) * share

        return min(grid(cloud, jobs), key=cost)

    def _use_budget(self, cautious: Run) -> Run:
        """Told ε but no covariance: trim as freely as the paper does, if that moves the mean at all."""
        if self.screens.budget < 1:
            return cautious
        bold = self._solve(replace(self.program, price=_TOLD_PRICE))
        move = bold.moments.mean - cautious.moments.mean
        noise = cautious.moments.covariance.trace() / cautious.moments.mass
        return bold if move @ move > 2 * noise else cautious

    def _excess_scores(self, reference: Floats) -> list[Quadratic]:
        excess = self.screens.cloud.total.covariance - reference
        return evidence.excess_scores(excess, self.centre, self.noise * self.program.unit)

    def _screen_trimmed(self, run: Run) -> bool:
        if run.solution is None or run.solution.weights.min() > 0.5:
            return False
        return self._screen_cluster(self._excess_scores(run.moments.covariance) + evidence.solver_score(run))

    def _screen_cluster(self, scores: list[Quadratic]) -> bool:
        """Screen out the first cluster that one of the scores shows."""
        model = self.model
        if model.target is None:
            return any(self._screen_apart(score) for score in scores)
        return any(
            self._screen(evidence.cluster_off_target(self.screens.cloud, s, model, self.noise))
            for s in scores
        )

    def _screen_apart(self, candidate: Quadratic) -> bool:
        screens, caution = self.screens, self.caution
        clusters = evidence.clusters_apart(screens.cloud, candidate, self.model)
        for score, threshold, count, distance in clusters:
            large = screens.trimmed + count > caution.most_cluster * screens.size
            bar = caution.far_apart if large else caution.apart + _PER_SHARE * count / screens.size
            if distance >= bar:
                screened = self._screen((score, threshold))
                if distance >= _NO_SKEW:
                    self.unclustered = screens.cloud.total
                return screened
        return False

    def _screen_baseline_tail(self) -> bool:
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

    def _screen_tail(self, run: Run) -> bool:
        """Screen rows that are far by the tail of the rows that were kept."""
        cloud = self.screens.cloud
        if self.model.target is None and len(cloud.points) > FEW_ROWS:
            self.core = find_core(cloud.points)
            most_share = self.caution.most_cluster - self.screens.trimmed / self.screens.size
            proposal = None if self.core is None else evidence.off_core(self.core, most_share, self.rows)
            if proposal is not None:
                return self._screen(proposal)
        return self._screen(evidence.beyond_tail(cloud, run, self.rows))

    def _screen(self, proposal: Proposal) -> bool:
        if proposal is None or not self.screens.add(*proposal):
            return False
        cloud = self.screens.cloud
        self.centre = held_median(cloud.points, self.centre, math.sqrt(self.model.rank), 2e-2)[0]
        self._calibrate()
        return True
