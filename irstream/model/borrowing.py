"""What a group that is too small for a model of its own borrows: how rows lie about their group's middle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.column import columns_of

FEWEST_LENT = 3  # rows, below which a group shows no spread
_OUTER = 0.8  # the quantile of a group's distances from its middle that stands for its spread


class _Sketch(NamedTuple):
    """Each column's middle and spread. They are NaN for a column without a value."""

    middle: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats) -> _Sketch:
        middle = _at(values, 0.5) / 2 - _at(-values, 0.5) / 2
        return cls(middle, _at(np.abs(values - middle), _OUTER))


@dataclass(frozen=True, eq=False)
class Scatter:
    """Rows of all groups, each less the middle of its own.

    Attributes:
        offsets: Those rows. A gap is NaN.
        relative: The columns, such as prices, in which a group's spread follows its size. There the offsets
            are multiples of the middle.
    """

    offsets: Floats
    relative: Mask

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, groups: Sequence[Floats], count: int) -> Scatter:
        """Up to `count` offsets, from some rows of each group."""
        middles, spreads = np.array([_Sketch.of(values) for values in groups]).transpose(1, 0, 2)
        relative = _unevenness(spreads / np.abs(middles)) < _unevenness(spreads)
        relative &= ~(middles == 0).any(0)
        units = np.where(relative, np.abs(middles), 1)
        offsets = np.concatenate(
            [(values - middle) / unit for values, middle, unit in zip(groups, middles, units, strict=True)]
        )
        return cls(np.random.default_rng(0).permutation(offsets)[:count], relative)

    @np.errstate(all="ignore")
    def stand_ins(self, values: Floats) -> tuple[Floats, Floats]:
        """Made-up rows for a group with these few, and the group's mean. Neither gives a row away."""
        middle, spread = _Sketch.of(values)
        offsets = self.offsets * np.where(self.relative & (middle != 0), np.abs(middle), 1)
        lent = _at(np.abs(offsets), _OUTER)
        # Few rows give a poor middle, and a group may vary more than the others. It never counts as less.
        offsets *= np.where(spread > lent, spread / np.where(lent > 0, lent, spread), 1)
        offsets *= 1 + 1 / math.sqrt(len(values))
        ends = (middle + _at(offsets, share) for share in (0, 1))
        mean = np.nansum(np.clip(values, *ends), 0) / np.isfinite(values).sum(0)
        step = np.exp2(np.floor(np.log2(np.fmax(lent, spread) / len(values))))

        def rounded(figures: Floats) -> Floats:
            return np.where(step > 0, np.rint(figures / step) * step, figures)

        return rounded(middle) + offsets, rounded(mean)


def _at(values: Floats, share: float) -> Floats:
    return np.array([column.at(share) if len(column) else np.nan for column in columns_of(values)])


def _unevenness(spreads: Floats) -> Floats:
    """How much groups differ in their spread, by column."""
    logs = np.ma.masked_invalid(np.log(spreads))
    unevenness: Floats = logs.std(0).filled(np.inf)
    return unevenness
