"""The default solver: ascent on the dual, over a subspace that grows until the certificate holds."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats
from irstream.solvers.ascent import RAMP_SHRINK, Ascent
from irstream.solvers.cloud import Cloud
from irstream.solvers.problem import Form, Problem, Solution
from irstream.solvers.spectrum import leading
from irstream.solvers.subspace import Subspace

_MOST_ROUNDS = 14  # of adding directions
_NEW_DIRECTIONS = 12  # a round adds up to this many, or doubles the subspace
_NARROW, _TIGHT = 48, 0.02  # so few columns at so small a tolerance will need every direction
_CLOSE_ENOUGH = 0.005  # a smoothing error that no tolerance needs to beat
_SUBSPACE_SHARE = 0.8  # of the tolerance. The rest is left for the directions outside the subspace
# The tolerance allows for the noise in the worst of all directions. Along a few chosen ones the noise is far
# smaller, so these are solved so many times more closely.
_CLOSER, _CLOSER_TWO_SIDED = 10, 40
_INDEPENDENT = 1e-6  # a new direction that leaves the subspace by less is only rounding


def solve(cloud: Cloud, problem: Problem, start: Solution | None = None) -> Solution:
    """Weights whose gap meets the tolerance, or the best found. `start` is a nearby problem's solution."""
    form = Form(np.zeros((cloud.width, 0)), np.zeros(0), 1 / cloud.width)
    ramp = None
    if start is not None:
        form, ramp = start.form, start.ramp
    basis = form.directions
    if cloud.width <= _NARROW and problem.tolerance <= _TIGHT and problem.price is None:
        basis = np.eye(cloud.width)
    closely = problem.tolerance / (_CLOSER_TWO_SIDED if problem.two_sided else _CLOSER)
    tolerance = min(_SUBSPACE_SHARE * problem.tolerance, max(closely, _CLOSE_ENOUGH))
    best = None
    for _ in range(_MOST_ROUNDS):
        subspace = Subspace(cloud, problem, basis)
        iterate = Ascent(subspace, subspace.embed(form), ramp, tolerance).run()
        form, ramp = subspace.form(iterate.matrix), RAMP_SHRINK * iterate.ramp
        moments = cloud.moments(iterate.weights)
        count = max(_NEW_DIRECTIONS, subspace.rank)
        values, vectors = leading(problem.residual(moments), count, problem.two_sided)
        uppers = [problem.upper_bound(value, cloud.size - moments.mass) for value in values]
        gaps = np.array([problem.gap(upper, iterate.lower) for upper in uppers])
        if best is None or gaps[0] < best.gap:
            rule = (form, iterate.scores, iterate.threshold, iterate.pivot, iterate.ramp)
            best = Solution(iterate.weights, moments, *rule, uppers[0], values[0] / moments.mass, gaps[0])
        if gaps[0] <= problem.tolerance or not subspace.rest:
            break
        basis = _extend(basis, vectors[:, gaps > problem.tolerance])
    assert best is not None
    return best


def _extend(basis: Floats, vectors: Floats) -> Floats:
    axes, sizes, _ = np.linalg.svd(np.column_stack((basis, vectors)), full_matrices=False)
    return axes[:, sizes > _INDEPENDENT]
