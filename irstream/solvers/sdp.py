"""The reference solver: the semidefinite program as the paper writes it, with one variable a row."""

from __future__ import annotations

import warnings

import numpy as np

from irstream.errors import InputError, SolverError
from irstream.solvers.cloud import Cloud
from irstream.solvers.problem import Form, Problem, Solution
from irstream.solvers.ramp import whole_rows
from irstream.solvers.spectrum import largest

# An interior-point step costs about rows × (entries of the matrix)², and a run takes hundreds of them.
MOST_ROWS = 10_000
_MOST_WORK = 2_000 * 820**2  # 2,000 rows of 40 columns
_MOST_COLUMNS = 60  # beyond it the solver takes gigabytes
_AT_BOUND = 1e-6  # an interior-point method ends this near to 0 and 1, and never on them


def check_size(rows: int, columns: int) -> None:
    """Refuse a program that would not finish in reasonable time."""
    entries = columns * (columns + 1) // 2
    if rows > MOST_ROWS or columns > _MOST_COLUMNS or rows * entries**2 > _MOST_WORK:
        raise InputError(
            f'The "sdp" solver cannot finish {rows:,} rows of {columns:,} columns, at one variable a row. '
            'Use the default, solver="dual", which solves the same program at any size.'
        )


def solve(cloud: Cloud, problem: Problem, start: Solution | None = None) -> Solution:
    """The optimal weights, from cvxpy and Clarabel. An interior-point method has no use for a `start`."""
    import cvxpy as cp

    size, width = cloud.points.shape
    centred = cloud.points - problem.centre
    products = (centred[:, :, None] * centred[:, None, :] - problem.target).reshape(size, -1)
    weights, bound = cp.Variable(size), cp.Variable()
    residual = cp.reshape(products.T / problem.divisor @ weights, (width, width), order="C")
    signs = (1, -1) if problem.two_sided else (1,)
    cones = [bound * np.eye(width) - sign * residual >> 0 for sign in signs]
    trimmed = size - cp.sum(weights)
    if problem.price is None:
        spending, objective = [trimmed == problem.budget], bound
    else:
        spending, objective = [trimmed <= problem.budget, bound >= 0], bound + problem.price * trimmed / size
    program = cp.Problem(cp.Minimize(objective), [*spending, weights >= 0, weights <= 1, *cones])
    remedy = 'Use solver="dual", which copes better with rows of very different sizes.'
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # "may be inaccurate": our own gap says how much
            program.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        raise SolverError(f"Clarabel failed on the weight subproblem. {remedy}") from None
    if weights.value is None or program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"The weight subproblem ended as {program.status}. {remedy}")

    matrix = sum(sign * np.asarray(cone.dual_value) for sign, cone in zip(signs, cones, strict=True))
    gains, directions = np.linalg.eigh(np.reshape(matrix, (width, width)))
    if problem.price is None and not problem.two_sided:
        gains = np.maximum(gains, 0) / np.maximum(gains, 0).sum()
    form = Form(directions, gains / max(np.abs(gains).sum(), 1), 0.0)
    scores = (centred @ directions) ** 2 @ form.gains - form.inner(problem.target)
    chosen = np.where(weights.value < _AT_BOUND, 0, np.where(weights.value > 1 - _AT_BOUND, 1, weights.value))
    moments = cloud.moments(chosen)
    pivot = float(np.sort(scores)[-1 - whole_rows(problem.budget, size)])
    pivot = pivot if problem.price is None else max(pivot, problem.price)
    worst = largest(problem.residual(moments), problem.two_sided)
    upper = problem.upper_bound(worst, size - moments.mass)
    gap = problem.gap(upper, problem.lower_bound(float(np.minimum(scores, pivot).sum()), pivot))
    return Solution(chosen, moments, form, scores, pivot, pivot, 0.0, upper, worst / moments.mass, gap)
