"""The numbers behind the report's charts and tables."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.checking.entry import Entry
from irstream.checking.examination import Evidence
from irstream.checking.movement import Movement
from irstream.estimate.result import judge_of
from irstream.text.wording import count_of_rows, number, percent, to_precision

_BINS = 20  # on each side of the score from which rows are flagged
_REACH = 1.0  # standard deviations from the middle of a column's plot to its edge
_LEAST_TOP = 0.01  # so that a stray row does not fill a chart of shares


class Bar(NamedTuple):
    """`height` is from 0 to 1, `tone` is a class of the style sheet and `label` the tooltip."""

    height: float
    tone: str
    label: str


class Chart(NamedTuple):
    """Bars, the labels spaced evenly under them, and the label of the full height."""

    bars: list[Bar]
    ticks: list[str]
    top: str


class Column(NamedTuple):
    """A line of the table of means. The two places on its plot are from 0 to 1.

    An identifier or an angle is not `compared`: its shift and ratio say nothing.
    """

    name: str
    blamed: bool
    compared: bool
    usual: str
    plain: str
    robust: str
    shift: float
    ratio: float
    missing: float
    plain_place: float
    robust_place: float


class WorstRow(NamedTuple):
    """`cells` are the names and values of the columns to blame."""

    position: int
    score: float
    reason: str
    cells: list[tuple[str, float]]


def columns(movement: Movement, blamed: list[str], rows: int) -> list[Column]:
    """Those that a finding names first, then those whose plain or robust mean has moved most."""
    estimate, usual = movement.estimate, movement.expectation.mean.centre
    with np.errstate(over="ignore"):
        shifts = np.array([(estimate.plain_mean - usual) / movement.units, movement.shifts])
    places = (np.clip(shifts / _REACH, -1, 1) + 1) / 2
    ranks = {name: rank for rank, name in enumerate(dict.fromkeys(blamed))}
    moves = np.abs(shifts).max(0) * movement.comparable
    order = np.lexsort((-moves, [ranks.get(name, len(ranks)) for name in estimate.columns]))
    lines = []
    for index in order:
        name, unit = estimate.columns[index], movement.units[index]
        means = [to_precision(mean[index], unit) for mean in (usual, estimate.plain_mean, estimate.mean)]
        sizes = (movement.shifts[index], movement.ratios[index], estimate.missing.get(name, 0) / rows)
        compared = bool(movement.comparable[index]) or name in ranks
        lines.append(Column._make((name, name in ranks, compared, *means, *sizes, *places[:, index])))
    return lines


def scores(values: Floats) -> Chart:
    """Even bins up to 1 and growing ones beyond. Heights are square roots, so that few bad rows show."""
    last = 10.0 ** min(max(math.ceil(math.log10(max(values.max(), 1))), 1), 6)
    edges = np.concatenate((np.linspace(0, 1, _BINS, endpoint=False), np.geomspace(1, last, _BINS + 1)))
    counts = np.histogram(np.minimum(values, last), edges)[0]
    bars = [
        Bar(
            math.sqrt(count / counts.max()),
            "fail" if low >= 1 else "kept",
            f"Score {number(low, 3)} to {number(high, 3)}: {count_of_rows(count)}",
        )
        for count, (low, high) in zip(counts, pairwise(edges), strict=True)
    ]
    ticks = ["0", "0.5", "1", number(math.sqrt(last), 2), number(last) + "+" * bool(values.max() > last)]
    return Chart(bars, ticks, count_of_rows(counts.max()))


def places(evidence: Evidence) -> Chart | None:
    """The share of flagged rows in each stretch of the data."""
    if evidence.located is None:
        return None
    edges, counts = evidence.edges, evidence.located.counts
    shares = counts / np.diff(edges)
    top = max(shares.max(), _LEAST_TOP)
    bars = [
        Bar(share / top, "fail", f"Rows {first:,} to {stop - 1:,}: {count:,} flagged")
        for share, count, (first, stop) in zip(shares, counts, pairwise(edges), strict=True)
    ]
    ticks = [f"row {edges[0]:,}", f"{(edges[0] + edges[-1]) // 2:,}", f"{edges[-1] - 1:,}"]
    return Chart(bars, ticks, f"{percent(top)} flagged")


def worst_rows(evidence: Evidence) -> list[WorstRow]:
    """The flagged rows of highest score."""
    if evidence.located is None or not len(evidence.located.worst.values):
        return []
    judge, worst = judge_of(evidence.movement.estimate), evidence.located.worst
    blamed, reasons = judge.blame(worst.values).columns, judge.reasons(worst.values)
    return [
        WorstRow(position, score, reason, [(judge.columns[at], values[at]) for at in named if at >= 0])
        for position, score, values, reason, named in zip(*worst, reasons, blamed, strict=True)
    ]


def trend(runs: list[Entry]) -> Chart | None:
    """The share of flagged rows in each run."""
    if len(runs) < 2:
        return None
    top = max(_LEAST_TOP, *(run.flagged_share for run in runs))
    bars = [
        Bar(
            run.flagged_share / top,
            f"run {run.status}",
            f"{run.status}: {percent(run.flagged_share)} flagged",
        )
        for run in runs
    ]
    return Chart(bars, time_ticks(runs), f"{percent(top)} flagged")


def time_ticks(runs: list[Entry]) -> list[str]:
    """The days of the first and the last run, with the times where the day is the same."""
    first, last = runs[0].time, runs[-1].time
    pattern = "%Y-%m-%d %H:%M" if first.date() == last.date() else "%Y-%m-%d"
    return [format(first, pattern), format(last, pattern)]
