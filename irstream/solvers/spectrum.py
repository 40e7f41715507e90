"""The ends of a symmetric matrix's spectrum, cheaply also for thousands of columns."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats

_DENSE_COLUMNS = 300  # above this, Lanczos beats a full decomposition
_MOST_DIRECTIONS = 24  # that Lanczos' method is asked for at once
_LANCZOS_ACCURACY = 1e-5  # far below any tolerance of the solver
_MOST_RESTARTS = 50  # after which a full decomposition is the quicker way


def leading(matrix: Floats, count: int, two_sided: bool = False) -> tuple[Floats, Floats]:
    """Up to `count` of the largest eigenvalues, largest first, and their eigenvectors as columns.

    With `two_sided` they are the largest in size, and their sizes are given.
    """
    if len(matrix) <= _DENSE_COLUMNS:
        values, vectors = np.linalg.eigh(matrix)
    else:
        values, vectors = _lanczos(matrix, min(count, _MOST_DIRECTIONS), two_sided)
    if two_sided:
        values = np.abs(values)
    order = np.argsort(-values, kind="stable")[:count]
    return values[order], vectors[:, order]


def largest(matrix: Floats, two_sided: bool = False) -> float:
    """The largest eigenvalue or, with `two_sided`, the spectral norm."""
    if not len(matrix):
        return 0.0
    if len(matrix) > _DENSE_COLUMNS:
        return float(leading(matrix, 1, two_sided)[0][0])
    values = np.linalg.eigvalsh(matrix)
    return float(max(values[-1], -values[0]) if two_sided else values[-1])


def _lanczos(matrix: Floats, count: int, two_sided: bool) -> tuple[Floats, Floats]:
    from scipy.sparse.linalg import ArpackError, eigsh

    start = np.random.default_rng(0).standard_normal(len(matrix))  # fixed, for repeatable results
    try:
        which = "LM" if two_sided else "LA"
        values, vectors = eigsh(
            matrix, count, which=which, v0=start, tol=_LANCZOS_ACCURACY, maxiter=_MOST_RESTARTS
        )
    except ArpackError:  # a zero matrix, or many equal eigenvalues
        values, vectors = np.linalg.eigh(matrix)
    return values, vectors
