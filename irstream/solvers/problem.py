"""The weight subproblem, its bounds and the form of its solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Moments


@dataclass(frozen=True)
class Problem:
    """Choose for each of `size` rows a weight u in [0, 1], trimming at most `budget` rows in all.

    With z = row − `centre` and R = Σ u (zzᵀ − `target`), minimise λmax(R), or ‖R‖ if `two_sided`.

    Without a `price` this is the paper's program: the whole budget is spent, and R is divided by the
    remaining rows. With one, each trimmed row adds its price, all is divided by `size`, and a λmax below 0
    earns nothing, so rows are trimmed only while that pays.

    A solve is done when the bounds on the optimum differ by `tolerance` times the larger of the objective
    and `unit`.
    """

    size: float
    budget: float
    centre: Floats
    target: Floats
    tolerance: float
    unit: float
    price: float | None = None
    two_sided: bool = False

    @property
    def divisor(self) -> float:
        return self.size - self.budget if self.price is None else self.size

    def residual(self, moments: Moments) -> Floats:
        """R, from the moments under some weights."""
        return moments.about(self.centre) - moments.mass * self.target

    def upper_bound(self, eigenvalue: float, trimmed: float) -> float:
        """The objective of weights that trim so many rows and leave R this worst eigenvalue."""
        if self.price is None:
            return eigenvalue / (self.size - trimmed)
        return (max(eigenvalue, 0.0) + self.price * trimmed) / self.size

    def lower_bound(self, capped_sum: float, pivot: float) -> float:
        """A value that no weights beat, from Σ min(score, pivot) under any dual matrix M.

        A row's score is ⟨M, zzᵀ − target⟩. With a price, the pivot is at least that price.
        """
        bound = (capped_sum - (pivot - (self.price or 0.0)) * self.budget) / self.divisor
        return max(bound, 0.0) if self.two_sided or self.price is not None else bound

    def gap(self, upper: float, lower: float) -> float:
        """The relative duality gap."""
        return max(upper - lower, 0.0) / max(abs(upper), self.unit, np.finfo(float).tiny)


class Form(NamedTuple):
    """The dual matrix M = `radial`·I + `directions` diag(`gains`) `directions`ᵀ, with orthonormal columns."""

    directions: Floats
    gains: Floats
    radial: float

    def inner(self, matrix: Floats) -> float:
        """⟨M, matrix⟩."""
        along = np.einsum("ij,ij->j", self.directions, matrix @ self.directions)
        return float(self.gains @ along + self.radial * matrix.trace())


class Solution(NamedTuple):
    """Weights, and the rule that gives them.

    A row's weight falls from 1 to 0 as its score rises from `threshold` by `ramp`. A `ramp` of 0 means
    that the weights did not come from that rule, but only lie near it. `pivot` is the score at which the
    lower bound was taken. `excess` is R's worst eigenvalue for each unit of weight.
    """

    weights: Floats
    moments: Moments
    form: Form
    scores: Floats
    threshold: float
    pivot: float
    ramp: float
    objective: float
    excess: float
    gap: float
