"""Working units: whitening by a known covariance, or robust scales taken from the sample itself."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.model.rule import Frame

# Added to the correlation matrix before whitening, so that near-exact relations between columns do not
# turn rounding and estimation errors into outliers. The target keeps the covariance's own values.
RIDGE = 0.01
_GROSS = 10.0
_RARE_VALUE = 1.5  # the other values of a mostly tied column typically lie this many scales out, at most
_CONSTANT = 1e-6  # the scale of a column that should not vary, relative to its value


def column_medians(values: Floats) -> Floats:
    """Each column's lower median: a value that occurs, so that ties with it are exact."""
    middle = (len(values) - 1) // 2
    columns = values.T.copy()
    columns.partition(middle)
    return columns[:, middle].astype(float)


def typical_offset(values: Floats, anchor: Floats) -> float:
    """How far the rows that are not on the anchor typically lie from it, in their worst column."""
    with np.errstate(over="ignore"):
        offsets = np.abs(values - anchor).max(1)
    offsets = np.sort(offsets[offsets > 0])
    return float(min(offsets[(len(offsets) - 1) // 2], 1e300)) if len(offsets) else 1.0


def column_scales(values: Floats, anchor: Floats) -> Floats:
    """A robust standard deviation for each column, 0 for a constant one.

    It starts from the median deviation, and takes in ever larger deviations until the next one is far
    beyond their root mean square. So a long tail or a second mode counts, and a gross error does not.
    Values equal to the anchor are set aside at the start, or a 0/1 or mostly zero column would have no scale.
    """
    with np.errstate(over="ignore"):
        deviations = np.abs(np.subtract(values.T, anchor[:, None], order="C"))
    deviations.sort()
    count, columns = len(values), np.arange(len(anchor))
    deviating = np.count_nonzero(deviations, axis=1)
    typical = np.minimum(deviations[columns, count - 1 - deviating // 2], 1e300)
    with np.errstate(over="ignore", invalid="ignore"):
        deviations /= np.where(typical > 0, typical, 1)[:, None]
        squares = np.square(deviations, out=deviations)
        half = (count + 1) // 2
        means = squares[:, half - 1 :].cumsum(1)
        means += squares[:, : half - 1].sum(1, keepdims=True)
        means /= np.arange(half, count + 1)
        gross = np.ones(means.shape, bool)
        gross[:, :-1] = ~(squares[:, half:] <= _GROSS**2 * np.maximum(means[:, :-1], 1))
    return typical * np.sqrt(np.maximum(means[columns, gross.argmax(1)], _RARE_VALUE**-2))


def constant_scales(anchor: Floats) -> Floats:
    """Scales on which any real change in a constant column is far out."""
    return _CONSTANT * np.where(anchor == 0, 1, np.abs(anchor))


def whitened(anchor: Floats, covariance: Floats, ridge: float = RIDGE) -> tuple[Frame, Floats]:
    """The frame in which a covariance is nearly I, and that covariance in the frame."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale = np.where(scale > 0, scale, constant_scales(anchor))
    correlation = covariance / scale / scale[:, None]
    if np.count_nonzero(correlation) == np.count_nonzero(correlation.diagonal()):
        return Frame(anchor, scale), correlation
    values, axes = np.linalg.eigh(correlation)
    values = np.maximum(values, 0)
    return Frame(anchor, scale, axes / np.sqrt(values + ridge)), np.diag(values / (values + ridge))


def common_scale(values: Floats, anchor: Floats) -> float:
    """One robust standard deviation for all columns."""
    unit = typical_offset(values, anchor)
    with np.errstate(over="ignore"):
        squares = squared_norms((values - anchor) / unit)
    squares = np.sort(squares[squares > 0])
    return unit * float(np.sqrt(squares[(len(squares) - 1) // 2] / len(anchor))) if len(squares) else 1.0


def lattice(frame: Frame, values: Floats) -> Floats:
    """For each column with many rows on its median, the move in the frame to its nearest other value."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(frame.standardise(values[:: len(values) // 2048 + 1].astype(float, copy=False)))
    tied = np.flatnonzero(np.count_nonzero(sizes == 0, axis=0) > 2 + len(sizes) // 50)
    steps = np.where(sizes[:, tied] > 0, sizes[:, tied], np.inf).min(0)
    moves = np.zeros((len(tied), sizes.shape[1]))
    moves[np.arange(len(tied)), tied] = np.where(steps < _GROSS, steps, 0)
    return moves if frame.whitening is None else moves @ frame.whitening
