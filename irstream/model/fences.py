"""Where a column's good values may end, going by that column alone. All is said of its upper side."""

from __future__ import annotations

import math
from enum import Enum, auto
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from irstream.arrays import LARGEST_LOG
from irstream.model.column import BULK, FAR, GOOD_SHARE, Column

# These trade honest rows that are flagged against faults that are missed: see benchmarks/tables.py.
GROSS = 8.0  # an empty stretch of so many times the range of the values below it
_APART = 0.5  # the same, for values that are merely apart
_SPACINGS = 30.0  # and of so many times their mean spacing, which chance does not give
_LOG_FAR = (2.5, 3.0, 4.0, 5.0)  # standard deviations of the logarithm
_EXCESS = 10.0  # far values found, over those that a log-normal column would have
_VARIED = 8  # distinct values, below which gaps between them mean nothing unless they are huge
_HUGE = 100.0  # what GROSS is in a column of few values
_LEAST_KEPT = 0.51  # the good rows must be the majority
_STRADDLING = 0.14  # of a column, from 3 standard deviations to just past its fence: honest tails hold less
_BETTER = 0.05  # the share of a column by which one fit must beat another
_PULL, STRONG_PULL = 0.1, 0.75  # of the mean, in standard deviations
_MOST_GAPS = 3  # the innermost empty stretches that are tried
_NEAREST_CROWD = 1.5  # standard deviations, within which a cut would take too many good values
_CROWD_EVIDENCE = 4.0  # standard errors by which a crowd must outnumber the good values beyond its fence
_FEW_ROWS_MARGIN = 3.0  # a fence moves out by this over the root of the rows, since few give a poor deviation
_HANDFUL = 14  # rows, below which the shortest half may be any small part of the deviation


class Ground(Enum):
    """Why the values beyond a fence may be bad."""

    GROSS = auto()  # an empty stretch that dwarfs the column
    APART = auto()  # an empty stretch
    GAUSSIAN = auto()  # the rest are Gaussian
    CROWD = auto()  # the same, but the far values overlap them
    LOGARITHM = auto()  # far on the linear and the log scale alike


class Fence(NamedTuple):
    """A value above which a column's cells are suspect."""

    at: float
    ground: Ground


def gap_fences(column: Column, coded: bool = False) -> list[Fence]:
    """The empty stretches in the outer part of the column. One lies beyond the last value.

    The steps between `coded` values mean nothing, so a stretch must dwarf the values themselves.
    """
    ordered, floor = column.ordered, max(column.at(0.01), column.median - FAR * column.deviation())
    first = int(_LEAST_KEPT * len(ordered))
    distinct = np.cumsum(np.diff(ordered, prepend=-np.inf) > 0)[first:]
    varied, chance = distinct > _VARIED, _SPACINGS / distinct
    widths, gaps = ordered[first:] - floor, np.diff(ordered[first:], append=np.inf)
    if coded:
        widths, varied = np.maximum(widths, abs(column.median)), varied & False
    if not widths[-1] > 0:  # a constant shows no scale but its own size
        return [Fence(ordered[-1] + _HUGE**2 * max(abs(ordered[-1]), 1), Ground.GROSS)]
    fences = []
    for ground, factors in (
        (Ground.GROSS, np.where(varied, GROSS, _HUGE)),
        (Ground.APART, np.where(varied, np.maximum(_APART, chance), np.inf)),
    ):
        with np.errstate(over="ignore", invalid="ignore"):
            lengths = factors * widths
        places = np.flatnonzero((gaps > lengths) & (widths > 0))[:_MOST_GAPS]
        fences += [Fence(ordered[first + at] + lengths[at], ground) for at in places]
    return fences


def angle_fences(side: int) -> list[Fence]:
    """A whole turn beyond the usual degrees."""
    return [Fence(540.0 + 180 * side, Ground.GROSS)]


def pull(column: Column, at: float) -> float:
    """How far the values beyond a fence move a Gaussian column's mean, in its standard deviations."""
    centre, deviation, _ = column.bell
    beyond = np.minimum((column.between(at, np.inf).ordered - centre) / deviation, 1e100)
    return float(beyond.sum()) / len(column)


def could_break(column: Column) -> bool:
    """Whether a Gaussian column's tail, from three standard deviations on, pulls its mean strongly."""
    return pull(column, column.bell.centre + BULK * column.bell.deviation) > STRONG_PULL


def is_skewed(column: Column) -> bool:
    """Whether a column that could be Gaussian with bad values is better explained as log-normal.

    It must be so throughout or, counted from 0, its tail must pull the mean too little to break it.
    """
    if column.bell.share > 1 - _BETTER:
        return False
    if column.at(0.05) + column.at(0.95) < 2 * column.median:
        column = column.mirrored()
    centre, deviation, share = column.bell

    for origin in (0, column.median - BULK * deviation):
        if column.at(0.01) > origin:
            logs = Column(np.log(column.ordered[column.ordered > origin] - origin)).bell
            tail = column.between(0, math.exp(min(logs.centre + FAR * logs.deviation, LARGEST_LOG))).ordered
            mild = not origin and tail.mean() < centre + STRONG_PULL * deviation
            if logs.share > share + _BETTER and (mild or logs.share >= 1):
                return True
    return False


def gaussian_fences(column: Column) -> list[Fence]:
    """Where a Gaussian column ends, if what lies beyond pulls its mean."""
    from scipy.special import ndtr

    centre, deviation, share = column.bell
    scores = np.minimum((column.ordered - centre) / deviation, 1e100)
    inside, fences = scores[scores.searchsorted(-FAR) : scores.searchsorted(FAR)], []
    straddling = np.diff(scores.searchsorted([BULK, FAR + 1]))[0] / len(scores)
    if inside.mean() > STRONG_PULL or (straddling > _STRADDLING and share >= GOOD_SHARE):
        # A crowd just inside would still break the mean, so cut where a value is as likely bad as good.
        places = np.arange(scores.searchsorted(_NEAREST_CROWD), scores.searchsorted(FAR))
        gains = len(scores) - places - 2 * min(share, 1) * len(scores) * ndtr(-scores[places])
        at = places[gains.argmax()] if len(places) else 0
        if at >= GOOD_SHARE * len(scores) and gains.max() > _CROWD_EVIDENCE * math.sqrt(len(scores)):
            fences.append(Fence(column.ordered[at - 1] / 2 + column.ordered[at] / 2, Ground.CROWD))
    far = FAR * (1 + _FEW_ROWS_MARGIN / math.sqrt(len(scores)) + (_HANDFUL / len(scores)) ** 3)
    fence = Fence(centre + far * deviation, Ground.GAUSSIAN)
    return [*fences, fence] if pull(column, fence.at) > _PULL else fences


def logarithm_fences(column: Column) -> list[Fence]:
    """Where values are far as they stand, and also in their order of magnitude."""
    reach = FAR * column.deviation()
    inner = column.between(column.median - reach, column.median + reach).ordered
    logs = np.log(np.abs(inner[inner != 0]))
    if len(logs) <= _VARIED:
        return []
    middle = float(np.median(logs))
    spread = math.sqrt(2 * np.square(np.maximum(logs - middle, 0)).mean())
    # Among a few values, such as small counts, the spread says little.
    least = math.log(2 if np.count_nonzero(np.diff(inner)) >= _VARIED else _HUGE)
    fences = []
    for far in _LOG_FAR:
        size = max(math.exp(min(middle + max(far * spread, least), LARGEST_LOG)), column.median + reach)
        # A log-normal column has some values that far. They must be a small part of those found.
        expected = len(logs) * NormalDist().cdf(-(math.log(size) - middle) / max(spread, 1e-9))
        if max(len(column.between(size, np.inf)), 1) >= _EXCESS * expected:
            fences.append(Fence(size, Ground.LOGARITHM))
    return fences
