"""Where good rows end: the noise in their covariance, a valley beyond them, and the limit of their tail."""

from __future__ import annotations

import math

import numpy as np

from irstream.arrays import Floats, Integers

_BIN = 0.08  # on a scale that is linear near the median score and logarithmic far from it
_WIDTHS = np.array([2, 4, 8, 16, 32])  # of the valleys and peaks that are compared, in bins
_DEPTH = 3.0  # a peak is this many times as dense as a valley
_EVIDENCE = 9.0  # a log likelihood ratio, high because hundreds of windows are compared
_THINNESS = 0.3  # a valley's density, at most, over the number of rows beyond it
_WIDE_GAP = 25  # bins: a cut stays this near to the good rows, however wide the valley
_MOST_MARGIN = 3.0  # long tails raise a covariance's noise by at most this factor
_RARITY, _ROWS_BEYOND = 2e-5, 5  # the share of good rows, and the most of them, beyond the limit
_SURELY_NEAR = 30.0  # 5.5 standard deviations
_PAST_EDGE = 0.7  # added to the root of the rank, so that chance rarely passes the spectrum's edge
_CROWD, _CROWD_ROWS = 1.5, 3  # what lies between two valleys: so many times their rows, and so many more
_FEWEST_OUTER, _INNER_RATIO = 4, 10  # a tail's slope is taken between so many rows, and so many times more
_LEAST_UNSEEN = 0.01  # of a row's distance is left by the pull that it has on the fit
EXCESS_DIRECTIONS = 12  # that are searched for bad rows: an attack spread over more moves the mean little


def spectral_noise(rank: float, variance: float) -> float:
    """Just past the edge of a Gaussian sample covariance's spectrum, less 1. `variance` is 1 / rows."""
    edge = (math.sqrt(rank) + _PAST_EDGE) * math.sqrt(variance)
    return 2 * edge + edge**2


def valleys(scores: Floats) -> list[float]:
    """Scores above the median at which rows are scarce and beyond which they crowd again, lowest first.

    The good rows' scores thin out steadily, however skewed they are, so such a crowd is something else.
    """
    ordered = np.sort(scores)
    count = len(ordered)
    middle = ordered[(count - 1) // 2]
    spread = max(middle - ordered[count // 8], 1e-3 * abs(middle), 1e-9)
    heights = np.arcsinh((ordered[count // 2 :] - middle) / spread)
    counts = np.bincount((heights / _BIN).astype(np.intp))
    totals = np.concatenate(([0], counts.cumsum(), np.full(2 * _WIDTHS[-1], len(heights))))
    starts = np.arange(len(counts) + _WIDTHS[-1])
    windows = totals[starts + _WIDTHS[:, None]] - totals[starts]
    peaks = np.maximum.accumulate(windows[:, ::-1], axis=1)[:, ::-1]
    # Axes: the peak's width, the valley's width, and the valley's first bin.
    ends = starts[: len(counts)] + _WIDTHS[:, None]
    peak, valley = peaks[:, ends], windows[:, : len(counts)]
    fair = (_WIDTHS[:, None] / (_WIDTHS[:, None] + _WIDTHS))[:, :, None]
    both = np.maximum(peak + valley, 1)
    evidence = _log_ratio(peak, both * fair) + _log_ratio(valley, both * (1 - fair))
    deep = ((evidence >= _EVIDENCE) & (peak * (1 - fair) >= _DEPTH * valley * fair)).any(0)
    # A spike amid the good rows is not apart from them: a cut below it would take their tail too.
    deep &= valley <= _THINNESS * _BIN * _WIDTHS[:, None] * (len(heights) - totals[ends])
    if not deep.any():
        return []
    narrowest = deep.any(1).argmax()
    places, depths = np.flatnonzero(deep[narrowest]), valley[narrowest]
    # Places belong to one valley unless a crowd lies between them.
    crowds = np.maximum.reduceat(depths, places)[:-1]
    apart = crowds >= _CROWD * np.maximum(depths[places[1:]], depths[places[:-1]]) + _CROWD_ROWS
    found = []
    for stretch in np.split(places, np.flatnonzero(apart) + 1):
        floor = stretch[depths[stretch] == depths[stretch].min()][:_WIDE_GAP]
        found.append(middle + spread * math.sinh((floor[len(floor) // 2] + _WIDTHS[narrowest] / 2) * _BIN))
    return found


def _log_ratio(count: Integers, expected: Floats) -> Floats:
    return np.log(np.maximum(count, 1) / expected) * count


def held_out(distances: Floats, rows: float) -> Floats:
    """Rows' squared distances, as if the covariance of so many `rows` had been fitted without each."""
    return distances / np.maximum(1 - distances / rows, _LEAST_UNSEEN)


def tail_weight(distances: Floats, target: Floats) -> float:
    """How much more squared distances vary than those of Gaussian rows with this covariance."""
    return max(float(distances.var()) / max(2 * float(np.vdot(target, target)), 1.0), 1.0)


def noise_margin(distances: Floats, target: Floats) -> float:
    """A factor on the Gaussian noise's variance for rows with these tails, the rarest aside."""
    cap = np.partition(distances, 99 * (len(distances) - 1) // 100)[99 * (len(distances) - 1) // 100]
    return min(tail_weight(np.minimum(distances, cap), target), _MOST_MARGIN)


def tail_limit(distances: Floats, rows: int = 1) -> float:
    """A squared distance, in standard units, that hardly any of a table's `rows` like these exceeds.

    It extends the tail between two high quantiles as a power law, which errs on the far side for light tails.
    """
    ordered = np.sort(distances)
    count = len(ordered)
    outer = max(count // 100, min(_FEWEST_OUTER, count // 8))
    inner = min(_INNER_RATIO * outer, count // 2)
    if outer < 1 or not ordered[-1 - inner] > 0:
        return math.inf
    near, far = ordered[-1 - inner], ordered[-1 - outer]
    slope = math.log(far / near) / math.log(inner / outer)
    limit = far * math.exp(min(slope * math.log(outer / count / min(_RARITY, _ROWS_BEYOND / rows)), 40))
    return float(max(limit, ordered[count // 2] + _SURELY_NEAR))
