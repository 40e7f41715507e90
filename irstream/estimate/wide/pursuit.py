"""Clusters that hide among the patterns: far along a mix of them in which good rows hardly vary.

A fault with a sharp edge on a smooth field is like that. It adds no more variance than an honest pattern has,
so no direction of its own is found for it. But it skews the rows, and a power iteration on their third
moments leads to it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask, Moments, squared_norms
from irstream.model.column import FAR, GOOD_SHARE

# These bound the time of the search: its rounds, and the starts, steps and rows of each power iteration.
_MOST_CLUSTERS, _STARTS, _STEPS, _ROWS = 4, 96, 12, 8192
_PULL = 4.0  # standard deviations, beyond which a row pulls a direction no harder
_FEWEST = 5  # rows of a cluster
_ROWS_PER_PATTERN = 3  # with fewer, any rows can be set apart
_CHOSEN = 5.0  # times what chance gives. A search of honest weather finds up to three times as much
_APART = 10.0  # standard deviations. Nearer clusters may be honest regimes, and are left to the estimator
_ELSEWHERE = np.arange(1, 10) * 0.618 % 1  # shifts by the golden ratio, which no season repeats


class Clusters(NamedTuple):
    """`places @ axes - offsets` is 0 for a usual row, and 1 half-way across the gap before each cluster."""

    axes: Floats
    offsets: Floats

    def __call__(self, places: Floats) -> Floats:
        """The most for each row. A row that lacks a part of its place is in no cluster."""
        return np.fmax.reduce(places @ self.axes - self.offsets, axis=1, initial=0)


def find_clusters(places: Floats) -> Clusters:
    """One after the other, while together they are a minority."""
    places, found = places[~np.isnan(places).any(1)], Clusters(np.zeros((places.shape[1], 0)), np.zeros(0))
    fewest_kept = GOOD_SHARE * len(places)
    while len(found.offsets) < _MOST_CLUSTERS and (cluster := _cluster(places, fewest_kept)):
        found = Clusters(np.column_stack((found.axes, cluster[0])), np.append(found.offsets, cluster[1]))
        places = places[found(places) <= 1]
    return found


def _cluster(places: Floats, fewest_kept: float) -> tuple[Floats, float] | None:
    if len(places) < max(fewest_kept + _FEWEST, _ROWS_PER_PATTERN * places.shape[1]):
        return None
    moments = Moments.of(places)
    sizes, axes = np.linalg.eigh(moments.covariance)
    whitening = axes / np.sqrt(np.maximum(sizes, 1e-9 * sizes[-1]) + 1e-12)
    white = (places - moments.mean) @ whitening
    for direction in _skewed(white[:: len(white) // _ROWS + 1].astype(np.float32)):
        if (beyond := _beyond_gap(white @ direction, fewest_kept)) is None:
            continue
        direction = white[beyond].mean(0)  # in whitened rows, that sets them apart best
        along = white @ direction
        rest = along[~beyond]
        centre, deviation, edge = rest.mean(), rest.std(), along[beyond].min()
        light = np.abs(rest - centre).max() <= (FAR + 1) * deviation and edge - rest.max() > FAR * deviation
        apart = (np.median(along[beyond]) - centre) ** 2
        if light and apart > (_APART**2 + _CHOSEN * _by_chance(white, beyond)) * deviation**2:
            limit = (edge + rest.max()) / 2 - centre
            axis = whitening @ direction / limit
            return axis, float(moments.mean @ axis + centre / limit)
    return None


def _by_chance(white: Floats, cluster: Mask) -> float:
    """How far apart, squared, a like set of rows at another time can be made to lie.

    Any few rows lie apart along some mix of many patterns, and a stretch of a slow series far more so.
    """
    rows, share = np.flatnonzero(cluster), cluster.mean()
    shifts = (_ELSEWHERE * len(white)).astype(int)
    squares = squared_norms(np.array([white[(rows + shift) % len(white)].mean(0) for shift in shifts]))
    explained = min(float(np.median(squares)) * share / (1 - share), 1 - 1e-9)
    return float(explained / (1 - explained) / share / (1 - share))


def _skewed(white: Floats) -> Floats:
    """Directions in which whitened rows have a heavy side. Each starts from a row of the outer half."""
    outer = np.argsort(-squared_norms(white))[: len(white) // 2]
    directions = white[outer[:: len(outer) // _STARTS + 1]]
    for step in range(_STEPS + 1):
        if step:  # the pull is bounded, or single far rows would win over a cluster
            directions = np.square(np.clip(directions @ white.T, 0, _PULL)) @ white
        directions = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-30)
    return directions


def _beyond_gap(along: Floats, fewest_kept: float) -> Mask | None:
    """The rows beyond the widest gap among the highest."""
    highest = np.sort(along)[int(fewest_kept) : 1 - _FEWEST]
    return along > highest[np.diff(highest).argmax()] if np.diff(highest).any() else None
