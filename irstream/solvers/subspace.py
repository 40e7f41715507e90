"""The dual of the weight subproblem, with M free within a few directions and a multiple of I elsewhere.

All is done on the rows' coordinates in those directions, plus one more: the root mean square of the rest.
M is then a small block-diagonal matrix over these coordinates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.solvers.cloud import CANCELLATION, Cloud
from irstream.solvers.problem import Form, Problem
from irstream.solvers.ramp import threshold_for, trimmed_shares

_LEAST_SPREAD = 1e-2  # of the scores, in working units: a first ramp must have some length


class Iterate(NamedTuple):
    """One dual matrix, the weights that it gives, and their bounds within the subspace.

    `value` is the smoothed dual and `gradient` its gradient. `smoothing` is the part of the gap that only
    a shorter ramp can close.
    """

    matrix: Floats
    scores: Floats
    weights: Floats
    threshold: float
    pivot: float
    ramp: float
    upper: float
    lower: float
    smoothing: float
    value: float
    gradient: Floats

    @property
    def gap(self) -> float:
        return self.upper - self.lower


class Subspace:
    """The dual restricted to the span of `basis`, an orthonormal set of columns."""

    def __init__(self, cloud: Cloud, problem: Problem, basis: Floats) -> None:
        self.problem, self.basis = problem, basis
        self.rank = basis.shape[1]
        self.rest = cloud.width - self.rank
        coordinates = basis.T @ cloud.points.T - (problem.centre @ basis)[:, None]
        self.pattern = np.ones((self.rank + bool(self.rest),) * 2)
        if self.rest:
            beyond = cloud.distances(problem.centre) - np.einsum("ij,ij->j", coordinates, coordinates)
            coordinates = np.vstack((coordinates, np.sqrt(np.maximum(beyond, 0) / self.rest)))
            self.pattern[-1, :-1] = self.pattern[:-1, -1] = 0
        self.coordinates = coordinates
        self.target = self._restrict(problem.target)
        self.offset, self.extra_mass = np.zeros_like(self.target), 0.0
        if cloud.correction is not None:
            self.offset = self._restrict(problem.residual(cloud.correction))
            self.extra_mass = cloud.correction.mass + len(cloud.points) - cloud.size
        self.isotropic = self.embed(Form(basis[:, :0], np.zeros(0), 1 / cloud.width))
        self.untrimmed = coordinates @ coordinates.T

    def embed(self, form: Form) -> Floats:
        """A dual matrix whose directions lie in the subspace, in its coordinates."""
        overlap = self.basis.T @ form.directions
        matrix = form.radial * np.eye(len(self.pattern))
        matrix[: self.rank, : self.rank] += (overlap * form.gains) @ overlap.T
        if self.rest:
            matrix[-1, -1] *= self.rest
        return matrix

    def form(self, matrix: Floats) -> Form:
        """The inverse of `embed`."""
        radial = float(matrix[-1, -1] / self.rest) if self.rest else 0.0
        gains, axes = np.linalg.eigh(matrix[: self.rank, : self.rank])
        return Form(self.basis @ axes, gains - radial, radial)

    def evaluate(self, matrix: Floats, ramp: float | None) -> Iterate:
        """The best smoothed weights against a dual matrix. With no ramp, one is chosen from the scores."""
        problem, coordinates = self.problem, self.coordinates
        scores = np.einsum("ij,ij->j", matrix @ coordinates, coordinates) - np.vdot(matrix, self.target)
        ramp = ramp or problem.price or _spread(scores)
        budget = max(problem.budget + self.extra_mass, 0.0)
        price = threshold = pivot = problem.price or 0.0
        shares = None if problem.price is None else trimmed_shares(scores, price, ramp)
        if shares is None or shares.sum() > budget:
            threshold = threshold_for(scores, budget, ramp)
            pivot = threshold + ramp / 2
            shares = trimmed_shares(scores, threshold, ramp)
        weights, spent = 1 - shares, float(shares.sum())
        residual = self._second_moment(shares) * self.pattern
        residual += self.offset - (len(scores) - spent) * self.target
        values = np.linalg.eigvalsh(residual)
        worst = max(values[-1], -values[0]) if problem.two_sided else values[-1]
        trimmed = spent - self.extra_mass
        offset = float(np.vdot(matrix, self.offset))
        capped_sum = float(np.minimum(scores, pivot).sum()) + offset - pivot * self.extra_mass
        linear = float(weights @ scores + price * trimmed + offset) / problem.divisor
        lower = problem.lower_bound(capped_sum, pivot)
        value = linear + ramp / 2 * float(shares @ shares) / problem.divisor
        upper = problem.upper_bound(worst, trimmed)
        gradient = residual / problem.divisor
        return Iterate(
            matrix, scores, weights, threshold, pivot, ramp, upper, lower, linear - lower, value, gradient
        )

    def _second_moment(self, shares: Floats) -> Floats:
        touched = np.flatnonzero(shares)
        rows = self.coordinates.take(touched, axis=1)
        second = self.untrimmed - (rows * shares[touched]) @ rows.T
        if second.trace() > CANCELLATION * self.untrimmed.trace():
            return second
        return (self.coordinates * (1 - shares)) @ self.coordinates.T

    def _restrict(self, matrix: Floats) -> Floats:
        restricted = np.zeros_like(self.pattern)
        restricted[: self.rank, : self.rank] = self.basis.T @ matrix @ self.basis
        if self.rest:
            restricted[-1, -1] = (matrix.trace() - restricted.trace()) / self.rest
        return restricted


def _spread(scores: Floats) -> float:
    """The interquartile range, or something positive where most scores are tied."""
    ordered = np.sort(scores)
    return float(max(ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4], _LEAST_SPREAD))
