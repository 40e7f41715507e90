"""With the data alone: which cells are bad, and which are only doubtful."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from irstream.arrays import Mask
from irstream.model.fences import Fence, Ground, gap_fences
from irstream.model.limits import End, Limits
from irstream.model.roles import ANGLE, CODE, having
from irstream.model.study import SIDES, ColumnStudy, ends_of

# These trade needless warnings against means that are silently wrong: see benchmarks/tables.py.
_DOUBTFUL, _ALWAYS_DOUBTFUL = 3.5, 10.0  # standard deviations
_BEYOND_DOUBT = 0.4  # the same, by which far rows must differ in another column to be spared the first
_OWN_VALUES, _TIED = 0.75, 0.02  # from this quantile on, a column's own values each hold this share of it
# The share of a trusted column that may be gross errors, and the same where the values could be honest.
TRUSTED_ERRORS, _RARE = 0.04, 0.005
_TRUSTED_FAR = 10.0  # standard deviations of a Gaussian column


def bad_limits(study: ColumnStudy) -> Limits:
    """On each side, the innermost fence for whose far rows no other column vouches."""
    return study.limits(
        (index, side, fence.at)
        for (index, side), fences in study.fences.items()
        for fence in _first_unvouched(study, index, side, fences)
    ).within(study.code_limits(study.scale))


def gross_limits(study: ColumnStudy) -> Limits:
    """In rows that the user trusts, only errors that are both gross and rare are bad."""
    ends = []
    for (index, side), fences in study.fences.items():
        column = study.facing(index, side)
        for at, ground in fences + (gap_fences(column) if study.plain(index) else []):
            beyond = column.between(at, np.inf)
            centre, deviation, _ = column.bell if study.plain(index) else (0, np.inf, 0)
            gross = ground is Ground.GROSS or beyond.median > centre + _TRUSTED_FAR * deviation
            share = len(beyond) / len(column)
            if gross and share <= TRUSTED_ERRORS and not (share > _RARE and study.vouched(index, side, at)):
                ends.append((index, side, at))
    limits = study.limits(ends).within(study.code_limits(study.scale))
    for index, codes in enumerate(study.codes):
        most = TRUSTED_ERRORS if study.gaussian[index] or all(code.value for code in codes) else _RARE
        if sum(code.share for code in codes if code.sure) > most:
            limits.low[index], limits.high[index] = -np.inf, np.inf
    return limits


def doubtful_limits(study: ColumnStudy, bad: Limits) -> Limits:
    """Values that are far only if the column is taken as Gaussian, and it is not."""
    kept = ~bad.touched(study.values)
    ends = ends_of(study.fences, Ground.GROSS) + ends_of(study.fences, Ground.CROWD) * (not study.papers_case)
    for index in np.flatnonzero(study.varying & ~having(study.roles, ANGLE)).tolist():
        if study.plain(index):
            continue
        column = study.columns[index].between(bad.low[index], bad.high[index])
        reach = _ALWAYS_DOUBTFUL * column.deviation(_ALWAYS_DOUBTFUL)
        if study.roles[index] == CODE:  # a rare code is not far, unless it dwarfs the others
            reach = max(reach, _ALWAYS_DOUBTFUL * abs(column.median))
        near = _DOUBTFUL * column.deviation(_DOUBTFUL)
        with np.errstate(over="ignore"):
            far = kept & (np.abs(study.values[:, index] - column.median) > near)
        called = np.ones(len(study.roles), bool)
        testable = study.measured[index] and far.any()
        if testable and study.witnesses.beside(far, index, called).difference < _BEYOND_DOUBT:
            reach = near
        ends += [(index, side, side * column.median + reach) for side in SIDES if reach]
        ends += _swapped_in(study, index, kept)
    return study.limits(ends)


def _swapped_in(study: ColumnStudy, index: int, kept: Mask) -> Iterator[End]:
    """Where a column of few values, such as a flag, ends and another column's values begin.

    Its own have no spread, so the others would set its scale. They may be honest, as debits and credits are.
    """
    for side in SIDES:
        facing = study.facing(index, side)
        values, counts = np.unique(facing.between(facing.at(_OWN_VALUES), np.inf).ordered, return_counts=True)
        if first_rare := int(np.argmin(counts > _TIED * len(facing))):
            at = values[first_rare - 1]
            rows = kept & (side * study.values[:, index].astype(float) > at)
            said = study.witnesses.beside(rows, index, study.varying) if rows.any() else None
            if said and said.swapped and said.difference < _BEYOND_DOUBT:
                yield index, side, at


def _first_unvouched(study: ColumnStudy, index: int, side: int, fences: list[Fence]) -> list[Fence]:
    for fence in fences:
        if fence.at < study.facing(index, side).at(study.good) and not study.gaussian[index]:
            continue  # more rows than the paper allows are rather a second population
        if fence.ground is Ground.CROWD and not study.plain(index):
            continue  # among columns that are not Gaussian, this one is likely skewed too
        if fence.ground is Ground.GROSS or not study.vouched(index, side, fence.at):
            return [fence]
    return []
