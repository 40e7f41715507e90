"""Fit the `Model` of a sample, from whatever is known of its good rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.model.batch_limits import batch_limits
from irstream.model.blame import RARE
from irstream.model.cells import bad_limits, doubtful_limits, gross_limits
from irstream.model.column import FAR, GOOD_SHARE, column_medians
from irstream.model.frame import Frame
from irstream.model.gaps import MOST_ROUNDS, SETTLED, Admission, Filler, moments_despite_gaps, predicted
from irstream.model.limits import Limits
from irstream.model.model import Model, Prior
from irstream.model.reference import Reference
from irstream.model.roles import ANGLE, IDENTIFIER, having
from irstream.model.study import MOST_CROWDED, VOUCHED, ColumnStudy
from irstream.model.units import common_scale, constant_scales, whitened
from irstream.solvers.spectrum import largest

_MOST_TOUCHED = 0.45  # where more rows have a bad cell, no ε covers them: the cells become gaps instead
_GROSS_CELL = 8.0  # standard deviations of a given covariance
_UNCERTAIN = 0.05  # by which a sample may hold more bad rows than its table
_FILLER_ROWS = 4096  # enough for the relations that fill gaps


def build_model(
    values: Floats, roles: Sequence[str], prior: Prior, covariance: Floats | None, reference: Reference | None
) -> Model:
    """The model of a table, from a sample of its used rows. A `reference` comes with a covariance."""
    ranges = reference.ranges if reference else None
    least = 1 - (prior.epsilon or 0)
    trusted = ranges.as_limits() if ranges else None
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
    filler = _filler(model, values, known)
    filler = filler and filler.knowing(model.admission(values).values)
    return replace(model, frame=replace(model.frame, filler=filler))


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
        return replace(_plain(study, prior, units, units), bad=bad_limits(study))
    if prior.trusted:
        return replace(_plain(study, prior, units, units), bad=gross_limits(study)).without_frame()
    crowded = study.good < GOOD_SHARE
    if crowded:  # a column's Gaussian part may be a tight crowd of bad rows
        deviations = [column.deviation() for column in study.columns]
        units = Frame(study.anchor, np.clip(deviations, study.scale, 2 * study.scale))
    cloud = study.measured if prior.told else study.gaussian
    if not (prior.told or study.papers_case or cloud.sum() > 1):  # one column has no relation to break
        cloud = cloud & False
    model = _plain(study, prior, units, replace(units, active=None if cloud.all() else np.flatnonzero(cloud)))
    bad = bad_limits(study)
    if crowded or bad.touched(study.values).mean() > MOST_CROWDED:  # the rest are no proof of what is far
        reach = np.where(study.gaussian | (not crowded), RARE * units.scale, np.nan)
        bad = bad.at_least(study.anchor, reach).within(study.code_limits(study.scale))
    model = replace(
        model, bad=bad, doubtful=doubtful_limits(study, bad), gaussian=study.papers_case, alone=True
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
    units = Frame(study.anchor, _deviations(study.anchor, covariance))
    bad, moved, strayed = batch_limits(study, reference, units.scale)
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
    central = GOOD_SHARE if model.gaussian else 1  # of flags and ties, the nearest rows have another mean
    for _ in range(MOST_ROUNDS):
        filled = predicted(standard, np.isnan(standard), filler.centre, filler.precision)
        offsets = filled - filler.centre
        distances = squared_norms(offsets if frame.whitening is None else offsets @ frame.whitening)
        move = offsets[distances <= np.quantile(distances, central)].mean(0)
        filler = replace(filler, centre=filler.centre + move)
        if not np.abs(move).max() > SETTLED:
            break
    return filler


def _deviations(anchor: Floats, covariance: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return np.where(deviations > 0, deviations, constant_scales(anchor))
