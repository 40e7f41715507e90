"""Tell a change in the spread of all rows from bad rows.

The estimator trims rows until the rest match the baseline's covariance. If all rows have spread out, that
costs honest tails, and if they have drawn together, the honest middle. Bad rows, being few, stretch only some
of a column's quantiles, whereas a change of all rows stretches every one. So the baseline is rescaled as far
as all quantiles agree, and rows are bad only if they stand out even then.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from irstream.arrays import Floats, Mask, Moments
from irstream.model.shape import QUANTILES, Shape
from irstream.model.units import whitened

_ROUNDS = 4  # of flagging and measuring the spread again
_MOST_ROWS = 16_384  # quantiles from so many rows are as precise as the estimator's tolerance needs
_NEAR = 2.0  # times the squared distance of the outermost kept rows
_SLIGHT, _LEAST_FACTOR = 0.02, 1e-6  # a change of spread that is ignored, and the smallest factor
_PLAINLY_WIDER = 1.3  # in variance; bad rows that overlap the good leave less than this among the kept
_UNTRIMMED = 2.0  # the most that trimming a tail takes from the variance
_MIDDLE = QUANTILES.index(0.5)
_GAUSSIAN = np.array([NormalDist().inv_cdf(share) for share in QUANTILES])
_MOST_THINNED_COLUMNS = 200  # a wider table needs all its rows for a covariance
_OUTERMOST = 0.999  # the quantile that stands for the outermost kept rows
_FEWEST_UNTIED = 4  # of a column's quantiles and its deviation, for it to show a scale


def rescaled(shape: Shape, values: Floats, flagged: Mask, flag: Callable[[Shape], Mask]) -> Shape | None:
    """The shape with the spread of the sample's good rows, if rows were flagged for that spread alone.

    `flagged` are the rows of `values` that are bad by the baseline, and `flag` finds those bad by another.
    """
    current, still, plainly = shape, flagged, False
    noise = shape.noise(len(values))
    lenient = shape.profile._replace(noise_floor=2 * noise)  # the factors have a noise of their own
    for _ in range(_ROUNDS):
        step = -(-len(values) // _MOST_ROWS) if values.shape[1] <= _MOST_THINNED_COLUMNS else 1
        rows, bad = values[::step].astype(float), still[::step]
        if bad.all():
            break
        with np.errstate(over="ignore", invalid="ignore"):
            near = _near(current, rows, bad)
            rows, bad = rows[near], bad[near]
            if not np.isfinite(rows.var(0)).all():
                break
        covariance, wider = _follow_directions(_follow_columns(shape, rows), rows, bad, shape)
        if _change(current, covariance) < noise / 2:
            break
        plainly = plainly or wider or _change(shape, covariance) > _PLAINLY_WIDER**2
        current = replace(shape, covariance=covariance, profile=lenient)
        still = flag(current)
        if not still.any():
            break
    if current is shape:
        return None
    plainly = plainly and _change(shape, current.covariance) > _PLAINLY_WIDER - 1
    return current if plainly or 2 * still.sum() <= flagged.sum() else None


def _near(shape: Shape, values: Floats, flagged: Mask) -> Mask:
    """The kept rows, and those flagged ones that could be their tail."""
    far = shape.distances(values, values[~flagged].mean(0))
    return ~flagged | (far <= _NEAR * np.quantile(far[~flagged], _OUTERMOST))


def _agreed_factors(values: Floats, quantiles: Floats, deviations: Floats) -> Floats:
    """For each column, the factor by which all of its quantiles and its standard deviation have changed."""
    found = np.quantile(values, QUANTILES, axis=0).T
    reach = np.column_stack((np.abs(found - found[:, [_MIDDLE]]), values.std(0)))
    usual = np.column_stack((np.abs(quantiles - quantiles[:, [_MIDDLE]]), deviations))
    # Tied quantiles show no scale, and in a column that is mostly one value, bad rows alone would set it.
    telling = np.count_nonzero(usual, axis=1) >= _FEWEST_UNTIED
    if not telling.any():
        return np.ones(len(usual))
    usual = np.where(usual > 0, usual, np.nan)[telling]
    changes = np.log(np.maximum(reach[telling] / usual, _LEAST_FACTOR))
    least, most = np.nanmin(changes, 1), np.nanmax(changes, 1)
    surely = np.clip(0, least, most)
    agreed = np.where(most - least <= np.abs(surely), np.nanmedian(changes, 1), surely)
    factors = np.full(len(telling), np.exp(np.median(agreed)) if len(agreed) > 2 else 1.0)
    factors[telling] = np.exp(agreed)
    return factors


def _follow_columns(shape: Shape, values: Floats) -> Floats:
    deviations = np.sqrt(shape.covariance.diagonal())
    factors = _agreed_factors(values, shape.quantiles, deviations)
    factors[np.abs(factors - 1) < _SLIGHT] = 1
    factors[factors < 2 * _LEAST_FACTOR] = 0  # a stuck column has no relation to the others
    woken = (deviations == 0) & (np.mean(values != shape.mean, axis=0) > 0.5)
    return shape.covariance * factors * factors[:, None] + np.diag(np.where(woken, values.var(0), 0))


def _follow_directions(
    covariance: Floats, values: Floats, flagged: Mask, shape: Shape
) -> tuple[Floats, bool]:
    """The same for combinations of columns. Also says whether even the kept rows vary plainly more."""
    frame, target = whitened(values.mean(0), covariance, shape.floor)
    points, noise = frame.points(values), shape.noise(len(values))
    excess, directions = np.linalg.eigh(Moments.of(points).covariance - target)
    directions = directions[:, np.abs(excess) > noise]
    if not directions.size:
        return covariance, False
    along, usual = points @ directions, np.einsum("ij,ij->j", directions, target @ directions)
    # The baseline has no quantiles for these, so only a bell shape can show that all rows have changed.
    deviations = np.sqrt(np.maximum(usual, 1e-12))
    variances = (deviations * _agreed_factors(along, np.outer(deviations, _GAUSSIAN), deviations)) ** 2
    kept, whole = along[~flagged].var(0), along.var(0)
    # If all rows have spread out, the quartiles show at least half of it, on a logarithmic scale.
    inner = (np.subtract(*np.quantile(along, (0.75, 0.25), axis=0)) / (2 * NormalDist().inv_cdf(0.75))) ** 2
    few = (whole > usual) & (inner < np.sqrt(whole * np.maximum(usual, noise)))
    wider = ~few & (np.minimum(kept, inner) - usual > max(_PLAINLY_WIDER - 1, noise))
    variances = np.where(wider, np.clip(whole, kept, _UNTRIMMED * kept), np.where(few, usual, variances))
    spectrum, axes = np.linalg.eigh(target + (directions * (variances - usual)) @ directions.T)
    followed = frame.restore(np.zeros(len(target)), (axes * np.maximum(spectrum, 0)) @ axes.T)[1]
    return followed, bool(wider.any())


def _change(shape: Shape, covariance: Floats) -> float:
    """The largest relative change of variance in any direction."""
    frame, target = shape.whitened(shape.mean)
    white = frame.whitening if frame.whitening is not None else np.eye(len(target))
    white = white / frame.scale[:, None]
    return float(np.abs(np.linalg.eigvalsh(white.T @ covariance @ white - target)).max())
