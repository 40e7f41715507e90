"""What a sample shows of its columns: which are Gaussian, their scales, fences and witnesses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.codes import Code, without_codes
from irstream.model.column import FAR, GOOD_SHARE, TELLING_ROWS, Column, columns_of
from irstream.model.fences import (
    STRONG_PULL,
    Fence,
    Ground,
    angle_fences,
    could_break,
    gap_fences,
    gaussian_fences,
    is_skewed,
    logarithm_fences,
    pull,
)
from irstream.model.limits import End, Limits
from irstream.model.roles import ANGLE, CODE, MEASUREMENT, having
from irstream.model.units import constant_scales
from irstream.model.witnesses import Witnesses

# The difference between far rows and the rest in another column, in standard deviations, above which the rows
# are kept. It trades honest rows that are flagged against faults that are missed: see benchmarks/tables.py.
VOUCHED = 0.1
_A_KIND = 0.3  # the same for rows that hold 0 or a round number, which is then no sure code
_FAILED_TOO = 0.95  # a column in which this share of those rows hold that value too is no witness
_ACCOMPLICE = 0.8  # a column in which this share of the far rows is suspect too is no witness
_MOSTLY_GAUSSIAN = 0.75  # of the measurements, for a table to be the paper's case
MOST_CROWDED = 0.4  # of the rows: the paper's share of bad ones, and the good ones that go with them
_COMMON = 0.05  # of a column's cells: so many may be its own tail, floor or cap, and fewer are stray faults
SIDES = (1, -1)


class ColumnStudy:
    """A sample's columns, each in order and without its codes for "no reading"."""

    def __init__(
        self, values: Floats, roles: Sequence[str], trusted: Limits | None = None, good: float = GOOD_SHARE
    ) -> None:
        """A value within the `trusted` limits is no code. At least the share `good` of the rows is good."""
        self.values, self.roles, self.good = values, roles, good
        self._all = columns_of(values)
        spans = zip(trusted.low, trusted.high, strict=True) if trusted else [()] * len(roles)
        found = [
            without_codes(self._all[index], partial(self._is_a_kind, index), *span)
            for index, span in enumerate(spans)
        ]
        self.columns = [column for column, _ in found]
        self.codes: list[list[Code]] = [codes for _, codes in found]
        self.anchor = np.array([column.median for column in self.columns])
        self.varying = np.array([column.varies for column in self.columns])
        self.measured = having(roles, MEASUREMENT) & self.varying

    @cached_property
    def gaussian(self) -> Mask:
        """The measurements that are Gaussian, but for what bad rows can add."""
        found = np.array([(index, 1) in self._bell_fences for index in range(len(self.columns))])
        crowds = Limits.of(ends_of(self._bell_fences, Ground.CROWD), np.ones(len(found)))
        # Each column alone may pass, by calling other rows bad than the next one does.
        far = Limits.of(ends_of(self._bell_fences, Ground.GAUSSIAN), crowds.unit)
        if crowds and crowds.within(far).touched(self.values).mean() > MOST_CROWDED:
            found &= np.isinf(crowds.low) & np.isinf(crowds.high)
        if len(self.values) < TELLING_ROWS and self.good == GOOD_SHARE:
            found &= ~_own_tails(far.outside(self.values))
        return found

    @cached_property
    def papers_case(self) -> bool:
        """Whether the table is the light-tailed cloud that the paper assumes, bar a few columns."""
        return bool(self.gaussian.sum() >= max(_MOSTLY_GAUSSIAN * self.measured.sum(), 1))

    @cached_property
    def scale(self) -> Floats:
        """Each column's standard deviation. In a Gaussian column, no ladder of bad values can set it."""
        scales = np.zeros(len(self.columns))
        for index, column in enumerate(self.columns):
            if self.gaussian[index]:
                centre, deviation, _ = column.bell
                inner = column.between(centre - FAR * deviation, centre + FAR * deviation).ordered
                scales[index] = deviation * ((inner - centre) / deviation).std()
            scales[index] = scales[index] or column.deviation()
        return np.where(scales > 0, scales, constant_scales(self.anchor))

    @cached_property
    def witnesses(self) -> Witnesses:
        return Witnesses(self.values, self._all)

    def _is_a_kind(self, index: int, value: float) -> bool:
        """Whether many rows hold a value, and differ in other columns, other than by holding it there too."""
        cell = self.values.dtype.type(value)
        rows = self.values[:, index] == cell
        if rows.mean() < _COMMON:
            return False
        holding = self.values[rows] == cell
        if holding.all(1).mean() > 0.5:
            return False
        return self.witnesses.difference(rows, holding.mean(0) < _FAILED_TOO) > _A_KIND

    def code_limits(self, unit: Floats) -> Limits:
        """The limits that shut out the sure codes alone."""
        limits = Limits.none(unit)
        for index, (column, codes) in enumerate(zip(self.columns, self.codes, strict=True)):
            for value in (code.value for code in codes if code.sure):
                if value > column.median:
                    edge = column.between(-np.inf, value).at(1)
                    limits.high[index] = min(limits.high[index], edge / 2 + value / 2)
                else:
                    edge = column.between(value, np.inf).at(0)
                    limits.low[index] = max(limits.low[index], edge / 2 + value / 2)
        return limits

    @cached_property
    def _bell_fences(self) -> dict[tuple[int, int], list[Fence]]:
        """For each side of the measurements that, taken alone, could be Gaussian."""
        bells = [
            at for at in np.flatnonzero(self.measured).tolist() if self.columns[at].bell.share >= self.good
        ]
        found = {(at, side): gaussian_fences(self.facing(at, side)) for at in bells for side in SIDES}
        skewed = cache(lambda at: is_skewed(self.columns[at]))
        # Rows that would break one column's mean can make the others, which they move less, look skewed.
        if any(
            fences and could_break(self.facing(*at)) and not skewed(at[0]) for at, fences in found.items()
        ):
            return found
        return {at: fences for at, fences in found.items() if not skewed(at[0])}

    @cached_property
    def fences(self) -> dict[tuple[int, int], list[Fence]]:
        """For each column and side, innermost first."""
        fences = {}
        for index, column in enumerate(self.columns):
            for side in SIDES if len(column) else ():
                facing = self.facing(index, side)
                found = list(self._bell_fences[index, side]) if self.gaussian[index] else []
                found += angle_fences(side) if self.roles[index] == ANGLE else []
                if not self.plain(index):
                    found += [
                        f
                        for f in gap_fences(facing, self.roles[index] == CODE)
                        if self.measured[index] or f.ground is Ground.GROSS
                    ]
                    found += logarithm_fences(facing) if self.measured[index] else []
                # Beyond the sample nobody can vouch, so only what is plainly apart is bad.
                edge = [f.at for f in found if f.at > facing.at(1) and f.ground is not Ground.LOGARITHM]
                found = [
                    f._replace(at=max(f.at, min(edge))) if edge and f.at > facing.at(1) else f for f in found
                ]
                fences[index, side] = sorted(found, key=lambda fence: fence.at)
        return fences

    @cached_property
    def _suspect(self) -> Mask:
        """The cells beyond any fence."""
        ends = ((index, side, fences[0].at) for (index, side), fences in self.fences.items() if fences)
        return self.limits(ends).within(self.code_limits(self.scale)).outside(self.values)

    def vouched(self, index: int, side: int, at: float) -> bool:
        """Whether the rows beyond a fence differ from the rest in a column where they look honest."""
        if self.plain(index) and 2 * pull(self.facing(index, side), at) > STRONG_PULL:
            return False  # the paper's guarantee comes first, and as much again may hide within the fence
        cells = side * self.values[:, index].astype(float)
        rows = (cells > at) & (cells <= self.facing(index, side).at(1))
        if not rows.any():
            return False
        called = self._suspect[rows].mean(0) < _ACCOMPLICE
        return self.witnesses.beside(rows, index, called).difference > VOUCHED

    def plain(self, index: int) -> bool:
        """Whether the column is one of the paper's cloud, where the estimator itself finds what is far."""
        return self.papers_case and bool(self.gaussian[index])

    def facing(self, index: int, side: int) -> Column:
        """A column, turned so that this side is its upper one."""
        return self.columns[index] if side > 0 else self.columns[index].mirrored()

    def limits(self, ends: Iterable[End]) -> Limits:
        return Limits.of(ends, self.scale)


def _own_tails(far: Mask) -> Mask:
    """The columns whose `far` cells are in different rows, and in more than can be bad.

    Among few rows a skewed column passes for a Gaussian one with bad values, but several together do not.
    """
    shares = far.mean(0)
    heavy: Mask = shares > _COMMON
    together = far[:, heavy].any(1).mean()
    return heavy & (together > max(1 - GOOD_SHARE, shares.max() + _COMMON))


def ends_of(fences: dict[tuple[int, int], list[Fence]], ground: Ground) -> list[End]:
    """The fences that stand on one ground."""
    return [
        (*place, fence.at) for place, found in fences.items() for fence in found if fence.ground is ground
    ]
