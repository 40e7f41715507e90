"""Forecast the figures of the next run from those of past runs.

Each method is a weighted sum of earlier runs. All are tried on the past runs themselves, and for each figure
the one with the narrowest band wins. So a trend or a season counts only where it has proved itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from irstream.arrays import Floats, Integers
from irstream.checking.expectation import Band

HOUR = 3600.0  # seconds
DAY, WEEK = 24 * HOUR, 7 * 24 * HOUR
RUNS_A_WEEK = 7  # the season of runs that are not spread out in time, as when days are filled in afterwards
PEERS = 3  # past seasons that a forecast draws on
_SHORTEST_PAUSE = 60.0  # seconds; between runs that come faster, the clock means nothing
_RECENT, _TREND = 4, 8  # runs
_MOST_FREEDOM = 7  # however many runs are known: real ones have long tails, as Student's t has with so few
_INCIDENTS = 3  # failed runs in two weeks of runs that are no sign of lagging
_MISTAKEN = 0.002  # the chance of taking independent rows for wandering ones
_PROOF = 1.1  # how much narrower than the plain mean's a band must be, since one of many wins by luck


class Moment(NamedTuple):
    """A run's number, its time in seconds since 1970, and the seconds since the run before.

    `pause` is 0 unless the run took the rows that came in during it. `backlog` marks a run that took all the
    rows that had come in so far.
    """

    number: int
    time: float
    pause: float = 0.0
    backlog: bool = False

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Moment:
        moment = cls(
            int(stored["number"]), float(stored["time"]), float(stored["pause"]), bool(stored["backlog"])
        )
        if not all(0 <= field < 1e15 for field in moment):
            raise ValueError("moment")
        return moment


def pace(moments: Sequence[Moment]) -> float:
    """The usual seconds between runs, or 0 if they do not follow a clock."""
    pauses = np.diff([moment.time for moment in moments])[-_TREND:]
    usual = float(np.median(pauses)) if len(pauses) else 0.0
    return usual if usual >= _SHORTEST_PAUSE else 0.0


def missed(moments: Sequence[Moment]) -> int:
    """How far the lessons lag behind the last of these moments, in runs that taught nothing.

    What wanders goes on doing so while runs fail, whether all in a row or, say, every weekend. Yet a fault
    that lasts two runs must fail both, and an incident that is over must leave no trace.
    """
    numbers = {moment.number for moment in moments}
    lately = range(max(moments[-1].number - 2 * RUNS_A_WEEK, moments[0].number), moments[-1].number)
    absent = [number for number in lately if number not in numbers]
    recurring = bool(absent) and absent[-1] - absent[0] >= len(absent)
    return max(moments[-1].number - moments[-2].number - 2, recurring * (len(absent) - _INCIDENTS), 0)


def peers(moments: Sequence[Moment], target: Moment, period: float | None, step: float) -> list[int]:
    """The last few of `moments` at the target's place in a `period` of seconds, or else in a week of runs."""
    found = []
    places = np.array([moment.time if period else moment.number for moment in moments])
    place, length = (target.time, period) if period else (target.number, RUNS_A_WEEK)
    for back in range(1, PEERS + 2) if len(places) else ():
        misses = np.abs(place - back * length - places)
        if misses.min() <= (max(step, HOUR) / 2 if period else 0):
            found.append(int(misses.argmin()))
    return found[:PEERS]


def periods(step: float) -> list[float | None]:
    """The seasons that runs so many seconds apart can show. None is a week of runs."""
    return [None, *(period for period in (DAY, WEEK) if 0 < step < period / 2)]


class Forecaster:
    """For runs at `moments`, the last of which is still to come. No forecast reaches into an earlier era."""

    def __init__(self, moments: Sequence[Moment], eras: Sequence[int]) -> None:
        step = pace(moments)
        methods: list[_Method] = [_level, partial(_latest, _RECENT), partial(_latest, 1), _trend]
        methods += [partial(method, period, step) for period in periods(step) for method in (_season, _both)]
        count = len(moments) - 1
        # A random walk's variance grows with the time, and that of a wrong slope with its square.
        self._growth = (1.0 + missed(moments)) ** np.array([1 + (each is _trend) for each in methods])
        self._weights = np.zeros((len(methods), count + 1, count))
        self._scales = np.full((len(methods), count + 1), np.nan)
        for target in range(count + 1):
            first = list(eras).index(eras[target])
            for place, method in enumerate(methods if first < target else ()):
                if (weights := method(moments[first:target], moments[target])) is not None:
                    self._weights[place, target, first:target] = weights
                    self._scales[place, target] = np.sqrt(1 + weights @ weights)

    def band(self, figures: Floats, units: Floats, noise: Floats) -> Band:
        """The band of each column of `figures`, which are runs × columns, with NaN outside a column's eras.

        `units` make errors comparable between eras, and `noise` is what independent rows would give.
        """
        anchor = figures[-1]  # so that a constant is forecast exactly
        forecasts = self._weights @ np.nan_to_num(figures - anchor)
        errors = (figures - anchor - forecasts[:, :-1]) / self._scales[:, :-1, None]
        counts = np.isfinite(errors).sum(1)
        freedom = np.maximum(counts, 1)
        with np.errstate(over="ignore"):
            deviations = np.sqrt(np.nansum(np.square(errors / units), axis=1) / freedom)
            surprise = np.nansum(np.square(errors[0] / np.maximum(noise, 1e-9 * units)), axis=0)
        deviations = np.where(counts, deviations, 1) * units[-1] * self._scales[:, -1:]
        widths = np.where(counts, deviations * stdtrit(freedom, 1 - _MISTAKEN), np.nan)
        widths[1:] *= _PROOF
        wanders = (surprise > chdtri(freedom[0], _MISTAKEN)) | (counts[0] == 0)
        best: Integers = wanders * np.nan_to_num(widths, nan=np.inf).argmin(0)
        chosen = best, np.arange(len(anchor))
        deviation, chance = deviations[chosen], noise[-1] * self._scales[best, -1]
        wandered = np.sqrt(np.maximum(1 - np.square(chance / np.maximum(deviation, chance + 1e-300)), 0))
        deviation = np.maximum(deviation * np.sqrt(1 + wandered**2 * (self._growth[best] - 1)), noise[-1])
        freedom = np.minimum(freedom[chosen], _MOST_FREEDOM).astype(float)
        return Band(anchor + forecasts[:, -1][chosen], wanders * deviation, freedom)


# Gives the weights of the earlier runs, if it applies.
_Method = Callable[[Sequence[Moment], Moment], Floats | None]


def _evenly(count: int, chosen: Sequence[int]) -> Floats:
    return np.bincount(chosen, minlength=count) / len(chosen)


def _level(past: Sequence[Moment], target: Moment) -> Floats:
    return np.full(len(past), 1 / len(past))


def _latest(runs: int, past: Sequence[Moment], target: Moment) -> Floats:
    return _evenly(len(past), range(len(past))[-runs:])


def _trend(past: Sequence[Moment], target: Moment) -> Floats | None:
    numbers = np.array([moment.number - target.number for moment in past[-_TREND:]], float)
    offsets = numbers - numbers.mean()
    if len(numbers) < 2 or not offsets.any():
        return None
    weights = 1 / len(numbers) - numbers.mean() * offsets / (offsets @ offsets)
    return np.pad(weights, (len(past) - len(numbers), 0))


def _season(period: float | None, step: float, past: Sequence[Moment], target: Moment) -> Floats | None:
    alike = peers(past, target, period, step)
    return _evenly(len(past), alike) if alike else None


def _both(period: float | None, step: float, past: Sequence[Moment], target: Moment) -> Floats | None:
    """The season before, and as much more as the latest runs have gained on theirs."""
    alike = peers(past, target, period, step)[:1]
    latest = range(len(past))[-_RECENT:]
    pairs = [(run, peer) for run in latest for peer in peers(past[:run], past[run], period, step)[:1]]
    if not (alike and pairs):
        return None
    runs, before = zip(*pairs, strict=True)
    return _evenly(len(past), alike) + _evenly(len(past), runs) - _evenly(len(past), before)
