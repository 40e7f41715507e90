"""Put an `Estimate` together from what a rule has kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Moments, squared_norms
from irstream.estimate.result import Estimate
from irstream.estimate.sample import Sample
from irstream.estimate.screens.core import FEW_ROWS, Core, find_core, tied_variances
from irstream.estimate.warnings import about_angles, about_cells, about_doubt, about_size
from irstream.estimate.weigh import Weighed
from irstream.estimate.working import Working
from irstream.model.frame import Frame
from irstream.model.gaps import Filler
from irstream.model.judge import Gauge, Judge
from irstream.model.model import Model
from irstream.model.roles import MEASUREMENT, having
from irstream.model.rule import Rule
from irstream.model.units import RIDGE

_REACH = 1e14  # a squared distance that would swamp the others
_SHOWN_ROWS = 4096  # enough to show the directions in which bad rows lie


class Kept(NamedTuple):
    """A rule, and the `moments` of the table's points under it. `unscreened` are those of the sample's."""

    rule: Rule
    moments: Moments
    weighed: Weighed | None
    unscreened: Moments
    core: Core | None = None


@np.errstate(over="ignore", invalid="ignore")
def assemble(sample: Sample, working: Working, kept: Kept, warnings: list[str]) -> Estimate:
    """The fields that do not depend on how the rule was found."""
    model, weighed = replace(working.model, vouched=None), kept.weighed
    totals, doubtful_rows, doubts = weighed and weighed.totals, 0, list[str]()
    if totals is None:
        mean, covariance = model.frame.restore(kept.moments.mean, kept.moments.covariance)
    else:
        mean, covariance = model.units.restore(totals.mean, totals.covariance)
    strict_mean = mean
    if weighed and totals and weighed.doubted:
        strict = totals.minus(weighed.doubted).mean
        strict_mean = np.where(np.isnan(strict), mean, model.units.anchor + model.units.scale * strict)
        doubtful_rows = weighed.doubtful
        doubts += about_doubt(sample, working, doubtful_rows, mean, strict_mean)
    noticed = [
        *about_size(sample),
        *about_cells(sample, model, mean),
        *about_angles(sample, model, mean),
    ]
    return Estimate(
        mean=mean,
        strict_mean=strict_mean,
        plain_mean=sample.mean,
        columns=sample.columns,
        roles=dict(zip(sample.columns, model.roles, strict=True)),
        epsilon=0.0,
        rows=sample.rows,
        counts=dict(zip(sample.columns, sample.counts, strict=True)),
        flagged_rows=0,
        doubtful_rows=doubtful_rows,
        skipped_rows=sample.skipped_rows,
        missing=sample.missing,
        left_out=sample.left_out,
        converged=True,
        gap=0.0,
        stop_reason="",
        passes=0,
        history=(),
        warnings=(*sample.warnings, *noticed, *warnings, *doubts),
        _covariance=covariance,
        _mass=kept.moments.mass,
        _model=model,
        _extremes=weighed and weighed.extremes,
        _found=weighed and weighed.found,
        _build_judge=judge_builder(sample.columns, working, model, kept),
    )


def judge_builder(
    columns: tuple[str, ...], working: Working, model: Model, kept: Kept
) -> Callable[[], Judge]:
    """The judge is built on first use, from only as much of the sample as it needs."""
    rows = len(working.values)
    shown = None if model.target is not None else working.values[:: rows // _SHOWN_ROWS + 1].copy()
    return partial(_judge, columns, model, kept, rows, working.noise(rows), shown)


@np.errstate(over="ignore", invalid="ignore")
def _judge(
    columns: tuple[str, ...], model: Model, kept: Kept, rows: int, noise: float, shown: Floats | None
) -> Judge:
    frame, centre = model.frame, kept.moments.mean
    excess: Floats = kept.unscreened.covariance - kept.moments.covariance
    shape: Floats
    if shown is None:
        assert model.target is not None
        shape = (
            np.eye(frame.width) if frame.whitening is not None else model.target + RIDGE * np.eye(frame.width)
        )
        if model.shape is not None and frame.whitening is None:
            shape += np.diag(model.shape.floor / frame.scale**2)
    else:
        frame, centre, shape, excess = _own_gauge(model, kept, rows, shown)
    excess = np.nan_to_num(excess, posinf=0, neginf=0) / (noise * shape.diagonal().max(initial=1e-12))
    gauge = Gauge.build(frame, centre, shape, excess, model.populations)
    return Judge(columns, model.admission, model.units, model.frame, kept.rule, model.bad, gauge)


def _own_gauge(model: Model, kept: Kept, rows: int, shown: Floats) -> tuple[Frame, Floats, Floats, Floats]:
    """With the data alone, rows are scored in all measurements, by the covariance of the kept ones."""
    frame, centre, spread = model.frame, kept.moments.mean, kept.moments.covariance
    excess: Floats = kept.unscreened.covariance - spread
    totals, core = kept.weighed and kept.weighed.totals, kept.core
    if totals is not None and not model.gaussian:
        active = np.flatnonzero(having(model.roles, MEASUREMENT) & (totals.second.diagonal() > 0))
        centre, spread = np.nan_to_num(totals.mean[active]), totals.covariance[np.ix_(active, active)]
        frame, excess, core = replace(model.units, active=active), 0 * spread, None
        if model.admission.keeps_gaps or model.admission.blanks:
            frame = replace(frame, filler=Filler.of(centre, np.nan_to_num(spread, posinf=1, neginf=0), rows))
    points = frame.points(shown.astype(float))
    points = points[squared_norms(points) < _REACH]
    if rows <= FEW_ROWS and frame.width:  # few bad rows mask each other, so a costly search is worth it
        if (core := find_core(points)) is not None:
            return frame, core.centre, core.covariance, 0 * spread
    elif core is not None and core.is_gaussian():
        return frame, core.centre, core.covariance, excess
    if not np.isfinite(spread).all():
        return frame, np.zeros(frame.width), np.eye(frame.width), excess
    shrinkage = (RIDGE + frame.width / rows) * np.abs(spread.diagonal())
    return frame, centre, spread + np.diag(shrinkage + tied_variances(points) + 1e-9), excess
