"""Working units: whitening by a known covariance, or robust scales taken from the sample itself."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats
from irstream.model.frame import Frame

# Added to the correlation matrix before whitening, so that near-exact relations between columns do not
# turn rounding and estimation errors into outliers. The target keeps the covariance's own values.
RIDGE = 0.01
_GROSS = 10.0  # standard deviations: a longer step to the next value is a fault, and no rounding
_CONSTANT = 1e-6  # the scale of a column that should not vary, relative to its value
_LOOKED_AT, _ROWS_A_TIE = 2048, 50  # rows; a column is rounded if one in so many is on its median


def typical_offset(values: Floats, anchor: Floats) -> float:
    """How far the rows that are not on the anchor typically lie from it, in their worst column."""
    with np.errstate(over="ignore"):
        offsets = np.fmax.reduce(np.abs(values - anchor), axis=1)
    offsets = np.sort(offsets[offsets > 0])
    return float(min(offsets[(len(offsets) - 1) // 2], 1e300)) if len(offsets) else 1.0


def constant_scales(anchor: Floats) -> Floats:
    """Scales on which any real change in a constant column is far out."""
    return _CONSTANT * np.where(anchor == 0, 1, np.abs(anchor))


def whitened(anchor: Floats, covariance: Floats, floor: Floats | float = 0.0) -> tuple[Frame, Floats]:
    """The frame in which a covariance is nearly I, and that covariance in the frame.

    `floor` is a variance that each column is allowed besides its own.
    """
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0) + floor)
    scale = np.where(scale > 0, scale, constant_scales(anchor))
    correlation = covariance / scale / scale[:, None]
    if np.count_nonzero(correlation) == np.count_nonzero(correlation.diagonal()):
        return Frame(anchor, scale), correlation
    values, axes = np.linalg.eigh(correlation + np.diag(floor / scale / scale))
    values = np.maximum(values, 0)
    whitening = axes / np.sqrt(values + RIDGE)
    target = whitening.T @ correlation @ whitening if np.any(floor) else np.diag(values / (values + RIDGE))
    return Frame(anchor, scale, whitening), target


def common_scale(values: Floats, anchor: Floats) -> float:
    """One robust standard deviation for all columns."""
    unit = typical_offset(values, anchor)
    with np.errstate(over="ignore"):
        squares = np.nansum(np.square((values - anchor) / unit), axis=1)
    squares = np.sort(squares[squares > 0])
    return unit * float(np.sqrt(squares[(len(squares) - 1) // 2] / len(anchor))) if len(squares) else 1.0


def rounding_steps(frame: Frame, values: Floats) -> Floats:
    """For each column with many rows on its median, the move in the frame to its nearest other value."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(frame.standardise(values[:: len(values) // _LOOKED_AT + 1].astype(float, copy=False)))
    tied = np.flatnonzero(np.count_nonzero(sizes == 0, axis=0) > 2 + len(sizes) // _ROWS_A_TIE)
    steps = np.where(sizes[:, tied] > 0, sizes[:, tied], np.inf).min(0)
    moves = np.zeros((len(tied), sizes.shape[1]))
    moves[np.arange(len(tied)), tied] = np.where(steps < _GROSS, steps, 0)
    return moves if frame.whitening is None else moves @ frame.whitening
