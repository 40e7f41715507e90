"""L-BFGS on the smoothed dual within one subspace.

The dual matrix is written (L₊L₊ᵀ − L₋L₋ᵀ) / (‖L₊‖² + ‖L₋‖² + slack²), so that no constraint is left.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from irstream.arrays import Floats
from irstream.solvers.subspace import Iterate, Subspace

_MOST_EVALUATIONS = 3000  # these two end an ascent, which then reports its gap
_MOST_STAGES = 25
RAMP_SHRINK = 3.0  # a stage. More would lose the warm start
_NUDGE = 0.02  # a factor's direction at exactly 0 has no gradient, and would never come to life
# The share of I in M costs as much of the gap, so it takes only this part of the tolerance, up to this much.
_FLOOR_SHARE, _HIGHEST_FLOOR = 0.25, 0.02
# SciPy's own stops are off. The dual has kinks, so memory and line searches are longer than its defaults.
_LBFGS = {"ftol": 0, "gtol": 0, "maxcor": 15, "maxls": 40}


class _StageDone(Exception):
    """Leaves SciPy's loop, whose own stop rules know nothing of the duality gap."""


class Ascent:
    """Closes the gap in stages. A stage ends when it is mostly the ramp that holds the gap open."""

    def __init__(self, subspace: Subspace, start: Floats, ramp: float | None, tolerance: float) -> None:
        problem = subspace.problem
        self.subspace, self.tolerance = subspace, tolerance
        unit_trace = problem.price is None and not problem.two_sided
        self.slack = 0.0 if unit_trace else 1.0
        # A little of I in M keeps far rows trimmed whatever L does, which removes the steepest walls.
        self.floor = min(_FLOOR_SHARE * tolerance, _HIGHEST_FLOOR) if unit_trace else 0.0
        self.signs = np.array([1.0, -1.0] if problem.two_sided else [1.0])[:, None, None]
        self.factors = self._factor(start)
        self.best = subspace.evaluate(start, ramp)
        self.ramp, self.value, self.evaluations = self.best.ramp, -np.inf, 0

    def run(self) -> Iterate:
        """The iterate with the smallest gap."""
        for _ in range(_MOST_STAGES):
            if self._done():
                break
            with suppress(_StageDone):
                self._stage()
            self.ramp, self.value = self.ramp / RAMP_SHRINK, -np.inf
        return self.best

    def _stage(self) -> None:
        if self.factors.size == 2 and not self.slack:  # one coordinate: only the ramp can change
            self._step(self.factors)
            return
        from scipy.optimize import minimize

        minimize(self._step, self.factors, jac=True, method="L-BFGS-B", options=_LBFGS)

    def _done(self) -> bool:
        gap = self.subspace.problem.gap(self.best.upper, self.best.lower)
        return gap <= self.tolerance or self.evaluations >= _MOST_EVALUATIONS

    def _step(self, factors: Floats) -> tuple[float, Floats]:
        blocks, norm = factors[:-1].reshape(-1, *self.best.matrix.shape), float(factors @ factors)
        free = (self.signs * (blocks @ blocks.transpose(0, 2, 1))).sum(0) / norm
        iterate = self.subspace.evaluate(free + self.floor * (self.subspace.isotropic - free), self.ramp)
        self.evaluations += 1
        if iterate.gap < self.best.gap:
            self.best = iterate
        improved = iterate.value >= self.value
        if improved:
            self.value, self.factors = iterate.value, factors / np.sqrt(norm)
        if self._done() or (improved and iterate.gap < 2 * iterate.smoothing):
            raise _StageDone
        slope = np.append(self.signs * (iterate.gradient @ blocks), 0)
        slope -= np.vdot(iterate.gradient, free) * factors
        return -iterate.value, -2 * (1 - self.floor) / norm * slope

    def _factor(self, matrix: Floats) -> Floats:
        values, axes = np.linalg.eigh(matrix)
        roots = np.sqrt(np.maximum(self.signs * values, _NUDGE / len(values)))
        slack = self.slack * np.sqrt(max(1 - np.abs(values).sum(), _NUDGE))
        return np.append((axes * roots) @ axes.T * self.subspace.pattern, slack)
