"""Smoothed trimming: a row's weight falls along a ramp as its score rises."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats

_ROUNDING = 1e-9  # a budget such as 0.1 × 300 misses its whole number of rows by less


def trimmed_shares(scores: Floats, threshold: float, ramp: float) -> Floats:
    """How much of each row is trimmed: 0 up to the threshold, 1 from one ramp above it."""
    return np.minimum(np.maximum(scores - threshold, 0) / ramp, 1)


def whole_rows(budget: float, size: int) -> int:
    """How many rows a budget trims whole. One is always left."""
    return min(int(budget + _ROUNDING), size - 1)


def threshold_for(scores: Floats, budget: float, ramp: float) -> float:
    """The threshold at which the trimmed shares add up to the budget. In a gap, it is the gap's middle."""
    whole = whole_rows(budget, len(scores))
    if budget < _ROUNDING:
        return float(scores.max())
    ordered = np.sort(scores)
    pivot = ordered[-whole - 1]  # the highest score that is not trimmed whole
    if budget - whole < _ROUNDING and ordered[-whole] - pivot > ramp:
        return float(pivot + min((ordered[-whole] - pivot - ramp) / 2, abs(pivot) + ramp))
    low, high = np.searchsorted(ordered, (pivot - ramp, pivot + 2 * ramp), side="right")
    near = (ordered[min(low, len(ordered) - whole - 1) : high] - pivot) / ramp
    # The trimmed total is piecewise linear in the threshold, with a corner where a row enters the ramp
    # (the slope grows by one) and one where it leaves.
    corners = np.concatenate((near - 1, near))
    order = corners.argsort(kind="stable")
    corners = corners[order]
    slopes = np.where(order < len(near), 1, -1).cumsum()[:-1]
    released = np.concatenate(([0.0], (slopes * (corners[1:] - corners[:-1])).cumsum()))
    surplus = len(near) + len(ordered) - high - budget
    return float(pivot + ramp * np.interp(surplus, released, corners))
