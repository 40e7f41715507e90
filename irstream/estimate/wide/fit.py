"""The wide path: find the patterns, run the estimator on the rows' places among them, and sum all columns.

The paper's error depends on the effective rank. What lies outside the patterns is noise in no direction of
its own, so there a row can harm the mean only by its size, which the gate limits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from irstream.arrays import Floats
from irstream.engine.blas import one_blas_thread
from irstream.engine.reader import Reader, with_reader
from irstream.engine.reductions import Statistic, reduce_blocks
from irstream.estimate.fit import fit
from irstream.estimate.opener import Opener
from irstream.estimate.questions import answer
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate, judge_of, model_of
from irstream.estimate.sample import Sample, draw_sample, sample_from
from irstream.estimate.settings import Settings
from irstream.estimate.survey import Survey, Surveyed
from irstream.estimate.wide import warnings
from irstream.estimate.wide.gate import Gate
from irstream.estimate.wide.judge import Weighing, WideJudge
from irstream.estimate.wide.patterns import find_patterns
from irstream.estimate.wide.projection import PEAK, Projected, Projection
from irstream.estimate.wide.sums import Square, Sum, Unheld, moments
from irstream.estimate.wide.units import ROUGH_ROWS, Units
from irstream.formats.grid.maps import maps_of, side_by_side
from irstream.formats.memory.matrices import open_matrix
from irstream.model.gaps import Admission
from irstream.model.regions import Regions
from irstream.model.roles import MEASUREMENT, having
from irstream.table.columns import MATRIX_COLUMNS, check_matrix_width
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells, Rows

Read = Callable[[Statistic[Any]], Any]
FULL_COLUMNS = 2048  # up to here the full path takes seconds, and sees more
_HELD_CELLS = 2**25  # a table of up to so many is read once, and held
_FEWEST_ROWS = 31  # sampled for the rough units, however wide they are
_JITTER = 1e-6  # relative: enough to break ties, and too little to move a place
_LEAST_DEVIATION = 1e-3  # of its unit, that a column is taken to have in a reason
_OUTLINED = 25_000  # the rows on whose outlines the estimator solves


def is_wide(request: Request, rows: Rows) -> bool:
    """Whether to take this path. What only the full one can do is refused beyond its limit."""
    settings = request.settings
    needs = {
        "a covariance or a baseline": request.covariance is not None or settings.isotropic,
        'scale="none"': settings.scale == "none",
        '"lepski"': settings.epsilon == "lepski",
        "a fixed number of iterations": settings.iterations is not None,
        'solver="sdp"': settings.solver == "sdp",
    }
    if needed := [need for need, asked in needs.items() if asked]:
        check_matrix_width(len(rows.columns), rows.name, needed[0])
    return not needed and len(rows.columns) > FULL_COLUMNS


def estimate_wide(
    opened: Rows, options: ReadOptions, used: Rows, settings: Settings
) -> tuple[Estimate, Sample]:
    """The estimate of the `used` columns of rows that were `opened` so, and its sample."""
    with one_blas_thread():
        return with_reader(used, partial(_fit, settings, Opener(replace(opened, blocks=()), options)))


def _fit(settings: Settings, opener: Opener, reader: Reader) -> tuple[Estimate, Sample]:
    size, width = reader.rows.size, len(reader.rows.columns)
    wanted = min(max(_HELD_CELLS // width // 2, _FEWEST_ROWS), ROUGH_ROWS)
    sample = draw_sample(
        reader, settings.missing, settings.seed, wanted=size if size * width <= _HELD_CELLS else wanted
    )
    rows, read = reader.rows, reader.read
    if sample.whole:
        rows = open_matrix(sample.values, ReadOptions(), rows.name)
        read = partial(_read_held, rows)
    roles = {name: settings.roles.get(name, MEASUREMENT) for name in sample.columns}
    units = Units.rough(
        sample.values, Admission(sample.keeps_gaps), having(list(roles.values()), MEASUREMENT)
    )
    survey = Survey(rows.blocks[0].start, rows.size, _OUTLINED * rows.size // sample.rows, settings.seed)
    patterns, measured = answer(find_patterns(units, sample.rows, sample.whole, survey), read)
    projection = Projection(patterns, float(np.mean(sample.counts)) / sample.rows)
    outlines = (
        read(Projected(survey, projection)).sample if measured is None else projection.of_measured(measured)
    )
    gate, narrow, held_back = _fit_outlines(projection, outlines, survey, sample.rows, settings, read)

    weighing, frame = Weighing(gate, judge_of(narrow), model_of(narrow).doubtful), patterns.units.frame
    summed = read(Sum(weighing, frame))
    mean, deviations = moments(summed.kept, frame)
    strict = moments(summed.kept - summed.doubted, frame)[0]
    strict = np.where(np.isnan(strict), mean, strict)
    if plain := settings.epsilon == 0:
        mean, strict = sample.mean.copy(), sample.mean.copy()
    trimmed = max(1 - summed.mass / sample.rows, 0.0)
    epsilon = trimmed if isinstance(settings.epsilon, str) else max(float(settings.epsilon), trimmed)
    source = None if len(mean) > MATRIX_COLUMNS else _as_one_block(rows, sample) if sample.whole else rows
    estimate = replace(
        narrow,
        mean=mean,
        strict_mean=strict,
        plain_mean=sample.mean,
        columns=sample.columns,
        roles=roles,
        epsilon=epsilon,
        rows=sample.rows,
        counts=dict(zip(sample.columns, sample.counts, strict=True)),
        flagged_rows=summed.flagged,
        doubtful_rows=summed.doubtful,
        skipped_rows=sample.skipped_rows,
        missing=sample.missing,
        left_out=sample.left_out,
        stop_reason=narrow.stop_reason if plain else narrow.stop_reason.replace("plain mean", "settled"),
        passes=reader.passes,
        _covariance=Unheld(deviations, mean, Square(weighing, frame), source),
        _mass=summed.mass,
        _build_judge=partial(
            _judge, opener.source, sample.columns, weighing, mean, deviations, narrow.covariance
        ),
        _opener=opener,
    )
    noticed = () if plain else warnings.about(estimate, narrow, patterns.units, deviations, held_back)
    return replace(estimate, warnings=(*sample.warnings, *noticed)), sample


def _read_held(rows: Rows, statistic: Statistic[Any]) -> Any:
    return reduce_blocks(rows, statistic)[0]


def _as_one_block(rows: Rows, sample: Sample) -> Rows:
    """Each block would give a p × p matrix of its own."""
    return replace(rows, blocks=(Block(0, sample.rows, partial(Cells, sample.values)),))


def _fit_outlines(
    projection: Projection, outlines: Floats, survey: Survey, used: int, settings: Settings, read: Read
) -> tuple[Gate, Estimate, float]:
    """The gate, the estimate of the places that pass it, and the share that only ε keeps it from stopping."""
    count = len(projection.patterns.directions)
    outlines = outlines[~np.isnan(outlines[:, PEAK])]
    gate = Gate.of(projection, outlines, used)
    strains = gate.strains(outlines).max(1)
    gate = gate.within(outlines, settings.most_trimmed)
    if len(outlines) == used:
        found: Surveyed = Survey.rows(gate.places(outlines), np.arange(used))
    else:
        found = read(Projected(survey, gate))
    sample = sample_from(found, tuple(f"{warnings.PATTERN} {at + 1}" for at in range(count)), "keep", {}, ())
    # Copies of a row get places that differ by rounding in a later read, so no screen may rely on their ties.
    jitter = np.random.default_rng(0).uniform(1 - _JITTER, 1 + _JITTER, sample.values.shape)
    sample = replace(sample, values=sample.values * jitter)
    if not isinstance(settings.epsilon, str):
        stopped = np.mean(strains > gate.most)
        settings = replace(settings, epsilon=max(float((settings.epsilon - stopped) / (1 - stopped)), 0.0))
    request = Request(replace(settings, roles=dict.fromkeys(sample.columns, MEASUREMENT)))
    narrow = answer(fit(sample, request), lambda statistic: read(Projected(statistic, gate)))
    return gate, narrow, float(np.mean(strains > 1)) if gate.most > 1 else 0.0


@np.errstate(over="ignore", invalid="ignore")
def _judge(
    source: Rows,
    columns: tuple[str, ...],
    weighing: Weighing,
    mean: Floats,
    deviations: Floats,
    among: Floats,
) -> WideJudge:
    """`among` is the covariance of the good rows' places."""
    units, directions, _ = weighing.gate.projection.patterns
    deviation = np.fmax(deviations, _LEAST_DEVIATION * units.frame.scale)
    sizes, axes = np.linalg.eigh(np.nan_to_num(among))
    patterns = directions.T @ (axes * np.sqrt(np.maximum(sizes, 0))).astype(np.float32)
    patterns *= (units.frame.scale / deviation)[:, None]
    maps = maps_of(source, columns) or [side_by_side(columns)]
    return WideJudge(
        columns,
        weighing,
        Regions(maps, np.where(np.isnan(mean), units.frame.anchor, mean), deviation, patterns),
    )
