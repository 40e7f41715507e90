"""From the lessons of past runs to a baseline, and to what is expected of the next run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate, pairwise
from statistics import mode
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.checking.expectation import Band, Expectation
from irstream.checking.learning.forecast import (
    RUNS_A_WEEK,
    WEEK,
    Forecaster,
    Moment,
    missed,
    pace,
    peers,
    periods,
)
from irstream.checking.learning.lesson import Figures, Lesson
from irstream.checking.learning.trusting import trusted
from irstream.model.baseline import Baseline
from irstream.model.reference import Reference
from irstream.model.roles import MEASUREMENT, having
from irstream.model.streaks import Records
from irstream.model.variation import NARROWEST, Course
from irstream.table.columns import match_columns

_MODELLED_RUNS = 8  # the latest runs, whose rows stand for good rows
# Made-up rows and their cells: more give finer limits, and slow each run.
_STAND_INS, _MOST_CELLS = 20_000, 2_000_000
_ROWS_PER_COLUMN = 4  # stand-ins that even a wide table gets, for its covariance
_SETTLED = 3  # runs of an era, before which its rows are too little known for a mild oddity to fail
# By how many times its length a column may leave its known range: after one run, and for each run that taught
# nothing. With less, one false failure keeps the history from learning what would end them.
_FIRST_DOUBT, _GROWING_DOUBT = 4.0, 0.5
_UNKNOWN_SHARE = 0.1  # how much a share is taken to vary until two runs show it


class Learned(NamedTuple):
    """`note` tells the user that only gross faults fail as yet, and is empty once that is over."""

    baseline: Baseline
    expectation: Expectation
    note: str


def learn(lessons: Sequence[Lesson], moment: Moment, given: Mapping[str, str]) -> Learned:
    """What a run at this moment is held to, given at least one lesson. They are in order of time.

    An accepted run, or one with other columns, begins an era. Only the last era says what is normal, and
    all say how much runs vary. A column has the role that is `given`, or else the one that most runs saw.
    """
    last = lessons[-1]
    breaks = (later.accepted or not _same_columns(before, later) for before, later in pairwise(lessons))
    eras = list(accumulate(breaks, initial=0))
    era = [lesson.take(_places(lesson, last), last.columns) for lesson in lessons[eras.index(eras[-1]) :]]
    moments = [*(lesson.moment for lesson in lessons), moment]
    forecaster, note = Forecaster(moments, [*eras, eras[-1]]), learning_note(moments)
    figures = Figures(*np.stack([_aligned(lesson.figures, lesson, last) for lesson in lessons], axis=1))
    rows = np.array([[lesson.rows] for lesson in lessons], float)
    units = _units(figures.deviation, eras)
    ones, good = np.ones_like(units), np.minimum(rows, _STAND_INS)
    spreads = np.log(np.maximum(figures.deviation, NARROWEST * units))
    spread_noise = np.sqrt(np.maximum(np.nanmean(figures.kurtosis, axis=0) - 1, 1) / good) / 2
    course = Course(*np.stack([_aligned(lesson.course, lesson, last) for lesson in lessons], axis=1))
    pointer_noise = np.sqrt(np.maximum(1 - course.east**2 - course.north**2, 0) / (2 * good))
    expectation = Expectation(
        last.columns,
        forecaster.band(figures.mean, units, units / np.sqrt(good)),
        forecaster.band(spreads, ones, spread_noise),
        _shares(forecaster, figures.gaps, rows),
        (
            forecaster.band(course.east, ones, pointer_noise),
            forecaster.band(course.north, ones, pointer_noise),
        ),
        np.max([lesson.course.leaps for lesson in era], axis=0),
        reduce(Records.join, (lesson.records for lesson in era)),
        volume=_volume(lessons, eras, moment),
        learning=bool(note),
        settled=not note and len(era) >= _SETTLED,
        relations=False,
    )
    roles = {
        name: given.get(name) or mode(lesson.roles[at] for lesson in reversed(era))
        for at, name in enumerate(last.columns)
    }
    baseline = _baseline(era, roles, moment, pace(moments))
    measured = having(list(roles.values()), MEASUREMENT)
    wanders = not expectation.settled or bool((expectation.wandering & measured).any())
    wanders = wanders or baseline.reference.wanders
    doubt = _FIRST_DOUBT / len(era) if not expectation.settled else 0.0
    doubt = min(doubt + wanders * _GROWING_DOUBT * missed(moments[-1 - len(era) :]), _FIRST_DOUBT)
    reference = _lenient(replace(baseline.reference, wanders=wanders), era, doubt)
    expectation = replace(expectation, leaps=expectation.leaps * (1 + doubt))
    return Learned(replace(baseline, reference=reference), expectation, note)


def _lenient(reference: Reference, era: list[Lesson], doubt: float) -> Reference:
    """No value that a run has taught is bad. While there is `doubt`, only rows far beyond those are."""
    assert reference.ranges is not None
    taught = np.hstack([lesson.shape.quantiles for lesson in era])
    low = np.minimum(reference.ranges.low, taught.min(1))
    high = np.maximum(reference.ranges.high, taught.max(1))
    ranges = replace(reference.ranges, low=low, high=high)
    if not doubt:
        return replace(reference, ranges=ranges)
    shape = reference.shape
    profile = shape.profile._replace(far_distance=shape.profile.far_distance * (1 + doubt) ** 2)
    ranges, shape = ranges.widened(np.full(len(low), doubt)), replace(shape, profile=profile)
    return replace(reference, ranges=ranges, shape=shape, populations=None)


def learning_note(moments: Sequence[Moment]) -> str:
    """What to say at the last of these moments, if the others have not yet shown a whole week."""
    step = pace(moments)
    if len(moments) <= RUNS_A_WEEK:
        known = f"{len(moments) - 1} of {RUNS_A_WEEK} runs"
    elif step and moments[-1].time - moments[0].time < WEEK - step / 2:
        known = "less than a week of runs"
    else:
        return ""
    return f"The history is still learning: with {known} known, only gross faults fail."


def _baseline(era: list[Lesson], roles: Mapping[str, str], moment: Moment, step: float) -> Baseline:
    """That of stand-ins for the rows of the latest runs, and of those at this place in a season."""
    moments, last = [lesson.moment for lesson in era], era[-1]
    seasonal = {at for period in periods(step) for at in peers(moments, moment, period, step)[:1]}
    chosen = [era[at] for at in sorted({*range(len(era))[-_MODELLED_RUNS:], *seasonal})]
    width = len(last.columns)
    most = min(_STAND_INS, max(_MOST_CELLS // width, _ROWS_PER_COLUMN * width)) // len(chosen)
    rng = np.random.default_rng(0)
    rows = np.concatenate([lesson.shape.stand_ins(max(min(lesson.rows, most), 2), rng) for lesson in chosen])
    baseline = trusted(rows, roles)
    return replace(
        baseline,
        named=last.named,
        empty_columns=last.empty_columns,
        chosen=False,
        epsilon=max(baseline.epsilon, era[0].flagged * era[0].accepted),
    )


def _shares(forecaster: Forecaster, shares: Floats, rows: Floats) -> Band:
    usual = np.nanmean(shares, axis=0)
    band = forecaster.band(shares, np.full_like(shares, _UNKNOWN_SHARE), np.sqrt(usual * (1 - usual) / rows))
    return band._replace(centre=band.centre.clip(0, 1))


def _volume(lessons: Sequence[Lesson], eras: list[int], moment: Moment) -> Band | None:
    """The band of the logarithm of the number of rows. New rows are more after a longer pause."""
    known = [(lesson, era) for lesson, era in zip(lessons, eras, strict=True) if not lesson.moment.backlog]
    if moment.backlog or not known or known[-1][1] != eras[-1]:
        return None
    moments = [*(lesson.moment for lesson, _ in known), moment]
    rows = np.array([[lesson.rows] for lesson, _ in known], float)
    pauses = np.log([[max(each.pause, 1)] for each in moments])
    timed = bool(pace(moments)) and all(each.pause for each in moments)
    longer = timed * (pauses - np.median(pauses[:-1]))
    # Rows may come in steadily or in loads, so anything between the usual count and rate is usual.
    logs = np.log(rows)
    logs -= np.clip(logs - np.median(logs), np.minimum(longer[:-1], 0), np.maximum(longer[:-1], 0))
    forecaster = Forecaster(moments, [*(era for _, era in known), eras[-1]])
    counts = forecaster.band(logs, np.ones_like(rows), rows**-0.5)
    deviation = np.maximum(counts.deviation, np.exp(-counts.centre / 2))
    return Band(counts.centre + longer[-1] / 2, np.hypot(deviation, longer[-1] / 4), counts.freedom)


def _units(deviations: Floats, eras: list[int]) -> Floats:
    """For each run, its era's usual standard deviations. They are never 0."""
    squares = np.square(np.nan_to_num(deviations))
    by_era = {era: np.sqrt(squares[np.equal(eras, era)].mean(0)) for era in set(eras)}
    units = np.array([by_era[era] for era in eras])
    return np.where(units > 0, units, 1.0)


def _places(lesson: Lesson, last: Lesson) -> list[int]:
    """Where the lesson has each column of the last one, or −1."""
    if lesson.columns == last.columns:
        return list(range(len(last.columns)))
    return [-1 if place is None else place for place in match_columns(last.columns, lesson.columns)]


def _same_columns(first: Lesson, second: Lesson) -> bool:
    return len(first.columns) == len(second.columns) and -1 not in _places(first, second)


def _aligned(fields: Sequence[Floats], lesson: Lesson, last: Lesson) -> Floats:
    padded = np.pad(np.array(fields), ((0, 0), (0, 1)), constant_values=np.nan)
    return padded[:, _places(lesson, last)]
