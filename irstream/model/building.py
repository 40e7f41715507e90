"""Fit the `Model` of a sample, from whatever is known of its good rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irstream.arrays import Floats, Mask, squared_norms
from irstream.model.blame import RARE
from irstream.model.cells import MOST_CROWDED, VOUCHED, ColumnStudy
from irstream.model.column import FAR, GOOD_SHARE, column_medians
from irstream.model.edges import slipped
from irstream.model.frame import Frame
from irstream.model.gaps import Admission, Filler, moments_despite_gaps, predicted
from irstream.model.limits import Limits
from irstream.model.model import Model, Prior
from irstream.model.ranges import Ranges
from irstream.model.reference import Reference
from irstream.model.roles import ANGLE, CODE, IDENTIFIER, having
from irstream.model.scales import Scales
from irstream.model.units import common_scale, constant_scales, whitened
from irstream.solvers.spectrum import largest

_MOST_TOUCHED = 0.45  # where more rows have a bad cell, no ε covers them: the cells become gaps instead
_GROSS_CELL = 8.0  # standard deviations of a given covariance
_IDENTIFIER_REACH = 3.0  # times the range that an identifier covers in a batch, or in the trusted rows
_UNCERTAIN = 0.05  # by which a sample may hold more bad rows than its table
_BURST = 8.0  # times its trusted range, by which a column that mostly rests may leave it
_FILLER_ROWS = 4096  # enough for the relations that fill gaps


def build_model(
    values: Floats, roles: Sequence[str], prior: Prior, covariance: Floats | None, reference: Reference | None
) -> Model:
    """The model of a table, from a sample of its used rows. A `reference` comes with a covariance."""
    ranges = reference.ranges if reference else None
    least = 1 - (prior.epsilon or 0)
    trusted = Limits(ranges.low, ranges.high, ranges.width) if ranges else None
    study = ColumnStudy(values, roles, trusted, GOOD_SHARE if least > GOOD_SHARE else least - _UNCERTAIN)
    if covariance is None:
        model = _from_sample(study, prior)
    elif reference is None or prior.units != "robust":
        model = _from_covariance(study, prior, covariance)
    else:
        model = _from_reference(study, prior, covariance, reference)
    if model.bad and model.bad.touched(values).mean() > _MOST_TOUCHED:
        model = replace(model, admission=Admission(prior.keeps_gaps, model.bad))
    elif not prior.keeps_gaps:
        return model
    known = covariance if model.shape is None else model.shape.covariance
    return replace(model, frame=replace(model.frame, filler=_filler(model, values, known)))


def _plain(study: ColumnStudy, prior: Prior, units: Frame, frame: Frame) -> Model:
    """The model that has a frame, and no limits."""
    none, admission = Limits.none(units.scale), Admission(prior.keeps_gaps)
    return Model(
        tuple(study.roles), study.codes, admission, units, frame, none, none, two_sided=prior.two_sided
    )


def _from_sample(study: ColumnStudy, prior: Prior) -> Model:
    if prior.units == "common":
        anchor = column_medians(study.values)
        frame = Frame(anchor, np.full(len(anchor), common_scale(study.values, anchor)))
        return _plain(study, prior, frame, frame)
    units = Frame(study.anchor, study.scale)
    if prior.units == "linear":
        return _plain(study, prior, units, units)
    if prior.units == "limited":
        return replace(_plain(study, prior, units, units), bad=study.bad_limits())
    if prior.trusted:
        return replace(_plain(study, prior, units, units), bad=study.gross_limits()).without_frame()
    crowded = study.good < GOOD_SHARE
    if crowded:  # a column's Gaussian part may be a tight crowd of bad rows
        deviations = [column.deviation() for column in study.columns]
        units = Frame(study.anchor, np.clip(deviations, study.scale, 2 * study.scale))
    cloud = study.measured if prior.told else study.gaussian
    if not (prior.told or study.papers_case or cloud.sum() > 1):  # one column has no relation to break
        cloud = cloud & False
    model = _plain(study, prior, units, replace(units, active=None if cloud.all() else np.flatnonzero(cloud)))
    bad = study.bad_limits()
    if crowded or bad.touched(study.values).mean() > MOST_CROWDED:  # the rest are no proof of what is far
        reach = np.where(study.gaussian | (not crowded), RARE * units.scale, np.nan)
        bad = _at_least(bad, study.anchor, reach).within(study.code_limits(study.scale))
    model = replace(
        model, bad=bad, doubtful=study.doubtful_limits(bad), gaussian=study.papers_case, alone=True
    )
    if prior.told or study.papers_case:
        return model
    return replace(model, vouched=lambda rows: study.witnesses.difference(rows, ~cloud) > VOUCHED)


def _from_covariance(study: ColumnStudy, prior: Prior, covariance: Floats) -> Model:
    anchor = study.anchor if prior.units == "robust" else column_medians(study.values)
    units = Frame(anchor, _deviations(anchor, covariance))
    if prior.units == "common":
        if not covariance.any():
            return _from_sample(study, prior)
        size = largest(covariance)
        frame = Frame(anchor, np.full(len(anchor), math.sqrt(size)))
        return replace(_plain(study, prior, units, frame), target=covariance / size)
    frame, target = whitened(anchor, covariance)
    model = replace(_plain(study, prior, units, frame), target=target)
    if prior.units != "robust":
        return model
    reach = _GROSS_CELL * units.scale
    gross = Limits(anchor - reach, anchor + reach, units.scale).within(study.code_limits(units.scale))
    return replace(model, bad=gross) if gross.touched(study.values).mean() > _MOST_TOUCHED else model


def _from_reference(study: ColumnStudy, prior: Prior, covariance: Floats, reference: Reference) -> Model:
    """Rows are judged about their own batch: a column that has moved as a whole goes by its own values."""
    scales, shape, populations = reference.scales, reference.shape, reference.populations
    units, ranges = Frame(study.anchor, _deviations(study.anchor, covariance)), reference.ranges
    bad = study.code_limits(units.scale) if ranges is None else Limits.none(units.scale)
    moved, strayed = np.zeros((2, len(study.roles)), bool)
    if ranges is not None:
        moved = ranges.moved(study.columns)
        if not reference.wanders:
            moved |= slipped(study, scales, units.scale, shape.rows)
        bad = _batch_limits(study, ranges, moved | reference.wanders, units.scale)
        if moved.any() and not reference.wanders:
            bad = _with_own_limits(bad, study, ranges, moved)
        bad = _with_gaussian_tails(bad, study, ~scales.curved & study.gaussian)
    if ranges is not None and reference.wanders:
        bad, strayed = _with_episodes(bad, study, ranges, scales)
    # A Gaussian column keeps its relations when it moves, unless it is its nature to wander.
    aimless = having(study.roles, IDENTIFIER, ANGLE)
    left = (aimless | (moved & (scales.curved | reference.wanders))) & ~scales.level
    if left.any():
        scales, shape = scales.without(left), shape.without(left)
    if populations is not None and (blind := (aimless | moved | strayed) & ~reference.scales.level).any():
        populations = populations.without(blind)
    frame, target = shape.whitened(np.nan_to_num(scales(study.anchor[None])[0]))
    steady = not reference.wanders
    return replace(
        _plain(study, prior, units, replace(frame, scales=scales)),
        bad=bad,
        target=target,
        shape=shape,
        populations=populations,
        gaussian=not scales.curved.any(),
        two_sided=prior.two_sided and steady,
        steady=steady,
    )


def _batch_limits(study: ColumnStudy, ranges: Ranges, moving: Mask, unit: Floats) -> Limits:
    """No trusted value is bad. Beyond those, a column that moves may go where the batch itself allows."""
    limits, identifier = ranges.limits(study.columns, moving, unit), having(study.roles, IDENTIFIER)
    angle = having(study.roles, ANGLE)
    extended = ~angle & moving & ((limits.low < ranges.low) | (limits.high > ranges.high))
    for index in np.flatnonzero(identifier):  # it may go anywhere, so long as its rows go together
        column = study.columns[index]
        first, last = column.at(1 - GOOD_SHARE), column.at(GOOD_SHARE)
        reach = _IDENTIFIER_REACH * max(ranges.width[index], 2.5 * (last - first)) or np.inf
        limits.low[index] = min(first, ranges.low[index]) - reach
        limits.high[index] = max(last, ranges.high[index]) + reach
    # An angle may point anywhere, counted from 0 or from −180.
    limits.low[angle] = np.minimum(limits.low, -180 * (ranges.edges[:, 0] < 0))[angle]
    limits.high[angle] = np.maximum(limits.high, 360)[angle]
    if not (free := identifier | extended).any():
        return limits
    own = study.bad_limits()
    low, high = np.minimum(own.low, ranges.low), np.maximum(own.high, ranges.high)
    return limits.within(Limits(np.where(free, low, -np.inf), np.where(free, high, np.inf), unit))


def _with_own_limits(limits: Limits, study: ColumnStudy, ranges: Ranges, moved: Mask) -> Limits:
    """Once a steady column has moved, as to another unit, its old range says nothing against a value."""
    own, bursts = study.bad_limits(), ranges.widened(_BURST * ranges.resting)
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


def _with_gaussian_tails(limits: Limits, study: ColumnStudy, gaussian: Mask) -> Limits:
    """A Gaussian column's tail is known, however little of it the trusted rows have shown."""
    return _at_least(
        limits, study.anchor, np.where(gaussian, RARE * np.maximum(limits.unit, study.scale), np.nan)
    )


def _at_least(limits: Limits, anchor: Floats, reach: Floats) -> Limits:
    """The limits, no nearer to the anchor than `reach` where that is a number."""
    return replace(limits, low=np.fmin(limits.low, anchor - reach), high=np.fmax(limits.high, anchor + reach))


def _filler(model: Model, values: Floats, covariance: Floats | None) -> Filler | None:
    """By the known covariance or else the sample's, and about the middle of the rows that look good."""
    frame = model.frame
    if not frame.width:
        return None
    values = model.admission(values[:: len(values) // _FILLER_ROWS + 1]).values
    with np.errstate(over="ignore", invalid="ignore"):
        standard = frame.standardise(values.astype(float))
    near = ~(np.abs(standard) > FAR).any(1) & ~model.bad.touched(values)
    standard = standard[near] if near.any() else np.clip(standard, -FAR, FAR)
    if model.target is None or covariance is None:
        return Filler.of(*moments_despite_gaps(standard), len(standard))
    rows = np.inf if model.shape is None else model.shape.rows
    filler = Filler.of(np.zeros(frame.width), covariance / frame.scale / frame.scale[:, None], rows)
    for _ in range(3):
        filled = predicted(standard, np.isnan(standard), filler.centre, filler.precision)
        offsets = filled - filler.centre
        distances = squared_norms(offsets if frame.whitening is None else offsets @ frame.whitening)
        filler = replace(filler, centre=filled[distances <= np.quantile(distances, GOOD_SHARE)].mean(0))
    return filler


def _deviations(anchor: Floats, covariance: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return np.where(deviations > 0, deviations, constant_scales(anchor))
