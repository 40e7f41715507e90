"""Each changed column over past runs, within the range that was expected of each."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from irstream.checking.entry import Entry, range_key
from irstream.checking.report.figures import time_ticks
from irstream.text.wording import number, percent

_FIGURES = {"drift": "robust mean", "spread": "standard deviation", "missing": "share of gaps"}
_MOST_CHARTS = 12  # more would bury the findings
_VAGUE = 4.0  # times the usual height; such a band, as of a history's first runs, does not set the scale
# Times the height of all bands; a point beyond sits at the edge, so that the bands still show.
_FARTHEST = 4.0


class Point(NamedTuple):
    """One run. Places are from 0 at the bottom to 1, and None where the run does not have them."""

    place: float | None
    band: tuple[float, float] | None
    tone: str
    label: str


class Course(NamedTuple):
    """A column's figure over the runs, with the labels of the plot's ends and of its first and last run."""

    column: str
    figure: str
    points: list[Point]
    top: str
    bottom: str
    ticks: list[str]


def of_changed_columns(run: Entry, runs: list[Entry]) -> list[Course]:
    """For the columns that the run's findings name, worst first. For bad rows, it shows the mean."""
    changed = dict.fromkeys(
        (range_key(name, group), finding["kind"] if finding["kind"] in _FIGURES else "drift")
        for finding in run.verdict["findings"]
        for group in finding["groups"] or [None]
        for name in finding["columns"]
    )
    known = [(name, kind) for name, kind in changed if name in run.ranges.get(kind, ())]
    return [_course(name, kind, runs) for name, kind in known[:_MOST_CHARTS]] if len(runs) > 1 else []


def _course(name: str, kind: str, runs: list[Entry]) -> Course:
    table = np.array([_range(run, name, kind) for run in runs]).clip(-1e300, 1e300)
    heights = table[:, 2] - table[:, 0]
    telling = table[heights / _VAGUE <= np.nanmedian(heights)]
    least, most = telling[:, 0].min(), telling[:, 2].max()
    reach = _FARTHEST * (most - least) or np.inf
    lowest, highest = np.nanmin(table[:, 1], initial=least), np.nanmax(table[:, 1], initial=most)
    bottom, top = max(lowest, least - reach), min(highest, most + reach)
    places = ((table.clip(bottom, top) - bottom) / (top - bottom or 1)).tolist()
    digits = 3 + math.ceil(math.log10(max(abs(top), abs(bottom)) / (top - bottom) + 1)) if top > bottom else 4

    def said(value: float) -> str:
        return percent(value) if kind == "missing" else number(value, min(digits, 12))

    points = []
    for run, (low, value, high), (lower, place, upper) in zip(runs, table.tolist(), places, strict=True):
        label = (
            f"{run.time:%Y-%m-%d %H:%M}, {run.status}: {'not known' if math.isnan(value) else said(value)}"
        )
        band = None if math.isnan(low) else (lower, upper)
        label += f", expected {said(low)} to {said(high)}" if band else ""
        points.append(Point(None if math.isnan(value) else place, band, run.status, label))
    upwards, downwards = (
        " or more" * bool(highest > top),
        " or less" * bool(lowest < bottom),
    )
    return Course(
        name, _FIGURES[kind], points, said(top) + upwards, said(bottom) + downwards, time_ticks(runs)
    )


def _range(run: Entry, name: str, kind: str) -> list[float]:
    """A run of version 1 has only its means."""
    mean, estimate = math.nan, run.verdict["estimate"]
    with suppress(ValueError, TypeError, LookupError, AttributeError, OverflowError):
        mean = float(estimate["mean"][estimate["columns"].index(name)]) if kind == "drift" else mean
    return run.ranges.get(kind, {}).get(name, [math.nan, mean, math.nan])
