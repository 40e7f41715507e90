"""Where good rows end: the noise in their covariance, a valley beyond them, and the limit of their tail."""

from __future__ import annotations

import math

import numpy as np

from irstream.arrays import Floats

_BIN = 0.08  # on a scale that is linear near the median score and logarithmic far from it
_WINDOWS = (2, 4, 8, 16)
_DEPTH = 3.0  # a peak holds this many times a valley's rows
_SIGNIFICANCE = 2.2  # the difference of two counts' square roots has a noise of about 0.7
_THINNESS = 0.2
_WIDE_GAP = 25
_RARITY = 2e-5
_SURELY_NEAR = 30.0  # 5.5 standard deviations


def spectral_noise(rank: float, variance: float) -> float:
    """Just past the edge of a Gaussian sample covariance's spectrum, less 1. `variance` is 1 / rows."""
    edge = (math.sqrt(rank) + 0.7) * math.sqrt(variance)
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
    totals = np.concatenate(([0], np.bincount((heights / _BIN).astype(np.intp)).cumsum()))
    for window in _WINDOWS:
        if len(totals) <= window + 1:
            break
        counts = np.append(totals[window:], [totals[-1]] * (window - 1)) - totals[:-1]
        peaks = np.maximum.accumulate(counts[::-1])[::-1][window:]
        counts, beyond = counts[:-window], totals[-1] - totals[window:-1]
        low = (peaks >= _DEPTH * counts) & (np.sqrt(peaks) - np.sqrt(counts) >= _SIGNIFICANCE)
        # A spike amid the good rows is not apart from them: a cut below it would take their tail too.
        places = np.flatnonzero(low & (counts <= _THINNESS * window * _BIN * beyond))
        if len(places):
            stretches = np.split(places, np.flatnonzero(places[1:] - places[:-1] > 1) + 1)
            floors = [stretch[counts[stretch] == counts[stretch].min()][:_WIDE_GAP] for stretch in stretches]
            return [
                middle + spread * math.sinh((floor[len(floor) // 2] + window / 2) * _BIN) for floor in floors
            ]
    return []


def tail_limit(distances: Floats) -> float:
    """A squared distance, in standard units, that hardly any row like these exceeds.

    It extends the tail between two high quantiles as a power law, which errs on the far side for light tails.
    """
    ordered = np.sort(distances)
    count = len(ordered)
    outer = max(count // 100, min(4, count // 8))
    inner = min(10 * outer, count // 2)
    if outer < 1 or not ordered[-1 - inner] > 0:
        return math.inf
    near, far = ordered[-1 - inner], ordered[-1 - outer]
    slope = math.log(far / near) / math.log(inner / outer)
    limit = far * math.exp(min(slope * math.log(outer / count / _RARITY), 40))
    return float(max(limit, ordered[count // 2] + _SURELY_NEAR))


def commonest(points: Floats, norms: Floats) -> tuple[Floats, Floats]:
    """The point that is repeated most, and each point's squared distance from it."""
    keys = points @ np.sin(np.arange(1.0, points.shape[1] + 1))  # differs between points, bar an accident
    order = keys.argsort()
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf) > 1e-10)
    point = points[order[starts[np.diff(starts, append=len(keys)).argmax()]]]
    return point, norms - 2 * (points @ point) + point @ point


def copy_radius(point: Floats) -> float:
    """The squared distance within which a row is a copy of the point, float32 rounding included."""
    return float(1e-5 * (1 + point @ point))
