"""Lepski's rule: the smallest ε whose confidence ball still meets those of all larger ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from irstream.arrays import Floats
from irstream.errors import SolverError
from irstream.estimate.settings import BREAKDOWN

_RATIO = 0.75  # a in the paper
_DENSE = 5  # the grid has every value up to this one, and then every second
_RISK = 0.05  # δ in the paper
CONSTANT = 0.1  # A₅, which the paper leaves open; docs/paper.md gives its calibration


def epsilon_grid(rows: int, width: int) -> list[float]:
    """The paper's geometric grid, from the largest ε down, extended to 0.

    Small values of ε differ little in their effect, so only every second one is run.
    """
    length = max(int(0.5 * math.log(width / rows) / math.log(_RATIO)), 1)
    steps = [step for step in range(1, length + 1) if step <= _DENSE or step % 2]
    return [BREAKDOWN * _RATIO**step for step in steps] + [0.0]


def choose(epsilons: Sequence[float], means: Floats, rows: int, deviation: float, known: bool) -> int:
    """The index of the chosen ε. `deviation` is the good rows' largest standard deviation."""
    noise = math.sqrt((means.shape[1] + math.log(4 * len(epsilons) / _RISK)) / rows)

    def radius(epsilon: float) -> float:
        bias = epsilon * math.sqrt(-math.log(epsilon or 1)) if known else math.sqrt(epsilon)
        return CONSTANT * deviation * (noise + bias) / (1 - 2 * epsilon - math.sqrt(epsilon * (1 - epsilon)))

    radii = np.array([radius(epsilon) for epsilon in epsilons])
    for count in range(2, len(epsilons) + 1):
        if not balls_meet(means[:count], radii[:count]):
            return count - 2
    return len(epsilons) - 1


def balls_meet(centres: Floats, radii: Floats) -> bool:
    """Whether one point lies in every ball. Overlap in pairs is not enough, so it may take a cone program."""
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    if (distances <= radii).all(1).any():
        return True
    if (distances > radii + radii[:, None]).any():
        return False
    import cvxpy as cp

    # The answer lies in the span of the centres, which has no more dimensions than there are balls.
    coordinates = np.linalg.qr((centres - centres[-1]).T / radii.max()).R.T
    point, stretch = cp.Variable(coordinates.shape[1]), cp.Variable()
    cones = [cp.norm(point - c) <= stretch * r for c, r in zip(coordinates, radii / radii.max(), strict=True)]
    with suppress(cp.SolverError):
        cp.Problem(cp.Minimize(stretch), cones).solve(solver=cp.CLARABEL)
    if stretch.value is None:
        raise SolverError('The cone program of Lepski\'s rule failed. Use epsilon="auto", or give a number.')
    return bool(stretch.value <= 1)
