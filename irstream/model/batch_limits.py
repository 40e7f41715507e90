"""With a baseline: the limits on a batch's cells. They start from the trusted ranges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.blame import RARE
from irstream.model.cells import bad_limits
from irstream.model.column import GOOD_SHARE
from irstream.model.edges import slipped
from irstream.model.limits import Limits
from irstream.model.ranges import Ranges
from irstream.model.reference import Reference
from irstream.model.roles import ANGLE, CODE, IDENTIFIER, having
from irstream.model.scales import Scales
from irstream.model.study import ColumnStudy

_IDENTIFIER_REACH = 3.0  # times the range that an identifier covers in a batch, or in the trusted rows
_BURST = 8.0  # times its trusted range, by which a column that mostly rests may leave it


def batch_limits(study: ColumnStudy, reference: Reference, unit: Floats) -> tuple[Limits, Mask, Mask]:
    """The limits, the columns that have moved as a whole, and those that have left their range for a time."""
    ranges, scales = reference.ranges, reference.scales
    moved, strayed = np.zeros((2, len(study.roles)), bool)
    if ranges is None:
        return study.code_limits(unit), moved, strayed
    moved = ranges.moved(study.columns)
    if not reference.wanders:
        moved |= slipped(study, scales, unit, reference.shape.rows)
    limits = _followed(study, ranges, moved | reference.wanders, unit)
    if moved.any() and not reference.wanders:
        limits = _with_own_limits(limits, study, ranges, moved)
    # A Gaussian column's tail is known, however little of it the trusted rows have shown.
    tails = np.where(~scales.curved & study.gaussian, RARE * np.maximum(unit, study.scale), np.nan)
    limits = limits.at_least(study.anchor, tails)
    if reference.wanders:
        limits, strayed = _with_episodes(limits, study, ranges, scales)
    return limits, moved, strayed


def _followed(study: ColumnStudy, ranges: Ranges, moving: Mask, unit: Floats) -> Limits:
    """No trusted value is bad. Beyond those, a column that moves may go where the batch itself allows."""
    limits, identifier = ranges.limits(study.columns, moving, unit), having(study.roles, IDENTIFIER)
    angle = having(study.roles, ANGLE)
    extended = ~angle & moving & ((limits.low < ranges.low) | (limits.high > ranges.high))
    for index in np.flatnonzero(identifier):  # it may go anywhere, so long as its rows go together
        column = study.columns[index]
        first, last = column.at(1 - GOOD_SHARE), column.at(GOOD_SHARE)
        reach = _IDENTIFIER_REACH * max(ranges.width[index], (last - first) / (2 * GOOD_SHARE - 1)) or np.inf
        limits.low[index] = min(first, ranges.low[index]) - reach
        limits.high[index] = max(last, ranges.high[index]) + reach
    # An angle may point anywhere, counted from 0 or from −180.
    limits.low[angle] = np.minimum(limits.low, -180 * (ranges.edges[:, 0] < 0))[angle]
    limits.high[angle] = np.maximum(limits.high, 360)[angle]
    if not (free := identifier | extended).any():
        return limits
    own = bad_limits(study)
    low, high = np.minimum(own.low, ranges.low), np.maximum(own.high, ranges.high)
    return limits.within(Limits(np.where(free, low, -np.inf), np.where(free, high, np.inf), unit))


def _with_own_limits(limits: Limits, study: ColumnStudy, ranges: Ranges, moved: Mask) -> Limits:
    """Once a steady column has moved, as to another unit, its old range says nothing against a value."""
    own, bursts = bad_limits(study), ranges.widened(_BURST * ranges.resting)
    low = np.minimum.reduce([limits.low, own.low, bursts.low])
    high = np.maximum.reduce([limits.high, own.high, bursts.high])
    return replace(limits, low=np.where(moved, low, limits.low), high=np.where(moved, high, limits.high))


def _with_episodes(limits: Limits, study: ColumnStudy, ranges: Ranges, scales: Scales) -> tuple[Limits, Mask]:
    """In time order, a column may walk or grow out of its range, and one that mostly rests may burst out.

    Also says which columns have done so.
    """
    low, high = ranges.excursions(study.values)
    strayed, grown = (low < ranges.low) | (high > ranges.high), ranges.grown(study.columns)
    strayed |= ((study.values > ranges.high) & (study.values <= grown)).any(0)
    bursts = ranges.widened(_BURST * (ranges.resting & ~having(study.roles, CODE)))
    for index in np.flatnonzero(bursts.high > ranges.high).tolist():
        cells = study.columns[index].between(bursts.low[index], bursts.high[index])
        if (curve := scales.curves[index]) and len(cells):
            strayed[index] |= cells.at(0) < curve.knots[0] or cells.at(1) > curve.knots[-1]
    low, high = np.minimum(low, bursts.low), np.maximum.reduce([high, bursts.high, grown])
    return replace(limits, low=np.minimum(limits.low, low), high=np.maximum(limits.high, high)), strayed
