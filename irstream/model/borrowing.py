"""What a group that is too small for a model of its own borrows: how rows lie about their group's middle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.baseline import Baseline
from irstream.model.cells import TRUSTED_ERRORS
from irstream.model.column import columns_of
from irstream.model.reference import Reference, copy_share_of
from irstream.model.shape import TAIL_SHARES

FEWEST_LENT = 3  # rows, below which a group shows no spread
_OUTER = 0.8  # the quantile of a group's distances from its middle that stands for its spread
_MISTAKEN = 0.1  # the chance that a group is wrongly taken to differ, which only makes its check milder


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
        units: What the offsets are multiples of in a typical group.
    """

    offsets: Floats
    relative: Mask
    units: Floats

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
        return cls(np.random.default_rng(0).permutation(offsets)[:count], relative, _at(units, 0.5))

    @np.errstate(all="ignore")
    def stand_ins(self, values: Floats) -> Floats:
        """Made-up rows for a group with these few."""
        middle, spread = _Sketch.of(values)
        offsets = self.offsets * np.where(self.relative & (middle != 0), np.abs(middle), self.units)
        lent = _at(np.abs(offsets), _OUTER)
        # Few rows give a poor middle, and a group may vary more than the others. It never counts as less.
        offsets *= np.where(spread > lent, spread / np.where(lent > 0, lent, spread), 1)
        offsets *= 1 + 1 / math.sqrt(len(values))
        return _rounded(middle, np.fmax(lent, spread) / len(values)) + offsets


@np.errstate(all="ignore")
def suited(lent: Baseline, values: Floats) -> Baseline:
    """The baseline of a group's stand-ins, corrected by what the group's own rows show."""
    reference, ranges, shape = lent.reference, lent.reference.ranges, lent.reference.shape
    assert ranges is not None
    lowest, highest = np.array([_ends(column.ordered) for column in columns_of(values)]).T
    ranges = replace(ranges, low=np.fmin(ranges.low, lowest), high=np.fmax(ranges.high, highest))
    good = np.where(ranges.as_limits().outside(values), np.nan, values)
    copies = max(shape.profile.copy_share, copy_share_of(values, list(lent.roles.values())))
    shape = replace(shape, profile=shape.profile._replace(copy_share=copies))
    if _lie_apart(reference, good):  # its columns go together otherwise, so only their ranges hold
        everywhere = np.ones(len(lowest), bool)
        reference, shape = Reference(reference.scales.without(everywhere), shape), shape.without(everywhere)
    offsets, variances = np.ma.masked_invalid(good - lent.mean), lent.covariance.diagonal()
    return replace(
        lent,
        mean=_rounded(lent.mean + offsets.mean(0).filled(0), np.sqrt(variances) / len(values)),
        covariance=lent.covariance + np.diag(np.maximum(offsets.var(0).filled(0) - variances, 0)),
        rows=len(values),
        reference=replace(reference, ranges=ranges, shape=shape),
        borrowed=True,
        warnings=(),
        left_out={},
    )


def _lie_apart(reference: Reference, values: Floats) -> bool:
    """Whether more of these rows are far out in the cloud, or from the populations, than chance explains."""
    from scipy.special import bdtrc

    shape, populations, scaled = reference.shape, reference.populations, reference.scales(values)
    distances = shape.distances(np.where(np.isnan(scaled), shape.mean, scaled), shape.mean)
    counts = (distances[:, None] > shape.tail).sum(0)
    if populations is not None:
        levels = [populations.level(share) for share in TAIL_SHARES]
        counts = np.maximum(counts, (populations(values)[:, None] > levels).sum(0))
    return bool((bdtrc(counts - 1, len(values), TAIL_SHARES) < _MISTAKEN).any())


def _ends(ordered: Floats) -> tuple[float, float]:
    """A column's extremes, but for as many values as may be gross errors."""
    spared = math.ceil(TRUSTED_ERRORS * len(ordered))
    return (ordered[spared], ordered[-1 - spared]) if len(ordered) > 2 * spared else (np.nan, np.nan)


def _rounded(figures: Floats, precision: Floats) -> Floats:
    """So that no figure gives a row away."""
    step = np.exp2(np.floor(np.log2(precision)))
    return np.where(step > 0, np.rint(figures / step) * step, figures)


def _at(values: Floats, share: float) -> Floats:
    return np.array([column.at(share) if len(column) else np.nan for column in columns_of(values)])


def _unevenness(spreads: Floats) -> Floats:
    """How much groups differ in their spread, by column."""
    logs = np.ma.masked_invalid(np.log(spreads))
    unevenness: Floats = logs.std(0).filled(np.inf)
    return unevenness
