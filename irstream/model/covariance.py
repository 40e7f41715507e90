"""A covariance matrix that comes from outside: from the user, or from a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from irstream.arrays import Floats
from irstream.errors import InputError


def checked_covariance(covariance: Any, width: int) -> Floats:
    """The user's matrix as an array, if it can be the covariance of so many columns."""
    try:
        matrix = np.atleast_2d(np.array(covariance, dtype=float))
    except (TypeError, ValueError):
        raise InputError('covariance must be a matrix of numbers, "isotropic" or None.') from None
    if matrix.shape != (width, width):
        raise InputError(
            f"covariance has shape {matrix.shape}, but the data have {width} columns. "
            f"Give a {width} × {width} matrix, in the order of the columns."
        )
    if not np.isfinite(matrix).all():
        raise InputError("covariance holds NaN or infinity. Give finite numbers, or leave it out.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = scale.max() or 1.0
    with np.errstate(over="ignore"):  # beyond 1 it is refused below, however far
        correlation = np.clip(matrix / scale / scale[:, None], -2, 2)
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise InputError("covariance is not symmetric. Give the good rows' covariance matrix.")
    try:
        np.linalg.cholesky(correlation + 1e-6 * np.eye(width))
    except np.linalg.LinAlgError:
        raise InputError(
            "covariance is not positive semi-definite, so no data can have it. "
            "Compute it from complete rows, or use a baseline instead."
        ) from None
    return matrix / 2 + matrix.T / 2
