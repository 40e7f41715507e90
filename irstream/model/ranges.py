"""Each column's trusted values: their range, and whether a batch's values have moved as a whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from irstream import documents
from irstream.arrays import Floats, Mask
from irstream.model.column import GOOD_SHARE, Column, most_expected
from irstream.model.limits import Limits

_BIN_SHARES = (0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98)  # the quantiles at which bins end
_ROUNDING = 1e-6  # of a value that went through float32
_PEAKED = 2.0  # the top of a range over its bulk, from which a column is an amount and not a level
_NO_LENGTH = 100.0  # stands in for that of a column of zeros
_THINNED, _EMPTIED = 0.7, 0.5  # of a bin, against the typical bin; of the typical bin
# How a limit follows a batch's values outwards: the longest step, and how far in all, in trusted widths.
# benchmarks/series.py shows what they trade.
_STEADY, _MOVING = (0.02, 0.1), (0.25, 3.0)
_MIDDLES = 3  # a moving column is at least so many times as wide as the middle of its batch
_MIDDLE_FROM, _MIDDLE_TO = 0.3, 0.7  # the quantiles of that middle
_SHARE_ERRORS = 2.5  # standard errors by which a trusted bin's share may be too large
_FEWEST_OUTER = 3  # values that stand for the last percentile of few rows
_JUMP = 4  # usual steps between neighbouring values, which make a jump


@dataclass(frozen=True, eq=False)
class Ranges:
    """By column.

    Attributes:
        low, high: The trusted range, widened on each side by the length of its last percentile.
        width: The length from the first percentile to the last.
        edges, shares: A few values, and the share of the trusted cells up to each.
        rows: How many trusted cells the shares were measured on.
    """

    low: Floats
    high: Floats
    width: Floats
    edges: Floats
    shares: Floats
    rows: Floats

    @classmethod
    def of(cls, columns: Sequence[Column], lowest: Floats, highest: Floats) -> Ranges:
        """From a sample of the trusted rows, and the extremes of them all."""
        found = [_range(*item) for item in zip(columns, lowest, highest, strict=True)]
        return cls(*(np.array(field, float) for field in zip(*found, strict=True)))

    def take(self, positions: Sequence[int]) -> Ranges:
        return replace(self, **{one.name: getattr(self, one.name)[list(positions)] for one in fields(self)})

    def as_limits(self) -> Limits:
        """Those that every trusted value is within."""
        return Limits(self.low, self.high, self.width)

    def moved(self, columns: Sequence[Column]) -> Mask:
        """The columns that no share of bad rows explains.

        Bad rows take from all bins alike, and add to some. Only a change of all rows drains a bin.
        """
        return np.array([self._moved(index, column) for index, column in enumerate(columns)])

    def limits(self, columns: Sequence[Column], moving: Mask, unit: Floats) -> Limits:
        """The range, extended along a batch's own values as far as they go on without a break."""
        limits = Limits(self.low.copy(), self.high.copy(), unit)
        for index, column in enumerate(columns):
            if column.at(0) < self.low[index] or column.at(1) > self.high[index]:
                middle = column.at(_MIDDLE_TO) - column.at(_MIDDLE_FROM)
                width = max(self.width[index], middle * _MIDDLES * moving[index])
                step, reach = np.multiply(_MOVING if moving[index] else _STEADY, width)
                limits.high[index] = _follow(column, self.high[index], step, reach)
                limits.low[index] = -_follow(column.mirrored(), -self.low[index], step, reach)
        return limits

    @property
    def resting(self) -> Mask:
        """The columns that mostly stay at one value, as rain does at 0. A constant must be 0 to count."""
        tied = self.edges[:, _BIN_SHARES.index(0.2)] == self.edges[:, _BIN_SHARES.index(0.8)]
        return tied & ((self.shares[:, 0] < 1) | (self.width > 0) | (self.low == 0))

    @np.errstate(over="ignore", invalid="ignore")
    def widened(self, times: Floats) -> Ranges:
        """Each range with so many times its length added at each end. No end crosses zero."""
        length, size = self.high - self.low, np.abs(self.high)
        length = np.where(length > 4 * _ROUNDING * size, length, np.where(size > 0, size, _NO_LENGTH))
        low = np.maximum(self.low - times * length, np.where(self.low >= 0, 0, -np.inf))
        high = np.minimum(self.high + times * length, np.where(self.high < 0, 0, np.inf))
        return replace(self, low=low, high=high)

    def grown(self, columns: Sequence[Column]) -> Floats:
        """The upper ends, where a count or an amount has grown as a whole: its peaks grow with its bulk."""
        usual = self.edges[:, _BIN_SHARES.index(0.8)]
        amount = (self.low >= 0) & (self.high > _PEAKED * usual) & (usual > 0) & ~self.resting
        bulk = np.array([column.at(GOOD_SHARE) for column in columns])
        with np.errstate(over="ignore"):
            return self.high * np.where(amount & (bulk > usual), bulk / np.where(amount, usual, 1), 1)

    def excursions(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest that rows in time order get by small steps from the range, as in a storm."""
        low, high = self.low.copy(), self.high.copy()
        for index in np.flatnonzero(self.as_limits().outside(values).any(0)).tolist():
            reached = _walked(values[:, index].astype(float), low[index], high[index], self.width[index])
            low[index], high[index] = reached.min(initial=low[index]), reached.max(initial=high[index])
        return low, high

    def to_json(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name).tolist() for one in fields(self)}

    @classmethod
    def from_json(cls, content: dict[str, Any], width: int) -> Ranges:
        shapes = dict.fromkeys(("edges", "shares"), (width, len(_BIN_SHARES)))
        return cls(
            *(documents.array(content[one.name], shapes.get(one.name, (width,))) for one in fields(cls))
        )

    def _moved(self, index: int, column: Column) -> bool:
        if not len(column):
            return False
        inside = column.between(self.low[index], self.high[index]).ordered
        counts = np.diff(inside.searchsorted(self.edges[index], "right"), prepend=0, append=len(inside))
        shares = np.diff(self.shares[index], prepend=0, append=1)
        # The trusted shares are counts too, so take the least that they can be.
        least = np.maximum(
            shares - _SHARE_ERRORS * np.sqrt(np.abs(shares * (1 - shares)) / max(self.rows[index], 1)), 0
        )
        bins = np.flatnonzero(least)
        if not len(bins):
            return False
        ratios = counts[bins] / (shares[bins] * len(column))
        order = ratios.argsort()
        typical = ratios[order][shares[bins][order].cumsum().searchsorted(shares[bins].sum() / 2)]
        drained = most_expected(counts[bins]) < _THINNED * min(typical, 1) * least[bins] * len(column)
        return bool(drained.any() or typical < _EMPTIED)


def _range(column: Column, lowest: float, highest: float) -> tuple[Any, ...]:
    ordered = column.ordered if len(column) else np.array([lowest, highest])
    last = min(max(len(ordered) // 100, _FEWEST_OUTER), (len(ordered) - 1) // 2)
    high, low = _widened(highest, ordered[-1 - last]), -_widened(-lowest, -ordered[last])
    ranks = ordered.searchsorted([column.at(share) for share in _BIN_SHARES], "right")
    # Halfway to the next value, so that rounding moves no tie across an edge.
    edges = ordered[ranks - 1] / 2 + np.append(ordered, high)[ranks] / 2
    return low, high, ordered[-1 - last] - ordered[last], edges, ranks / len(ordered), len(ordered)


def _widened(extreme: float, percentile: float) -> float:
    """Towards zero the last percentile's length counts on the log scale, so that a sign is kept."""
    widened = extreme * (extreme / percentile) if extreme < 0 else 2 * extreme - percentile
    return widened + _ROUNDING * min(abs(widened), abs(extreme - percentile) or np.inf)


def _follow(column: Column, limit: float, step: float, reach: float) -> float:
    start = max(limit, column.median)
    path = np.concatenate(([start], column.between(start, start + reach).ordered))
    end = path[np.argmax(np.diff(path, append=np.inf) > step)]
    if end == limit:
        return limit
    if start < 0:  # values do not drift across zero in one jump
        steps, nearest = np.diff(column.ordered), column.between(-np.inf, -np.finfo(float).tiny).at(1)
        if end < 0:
            step = min(step, -end)
        elif nearest < -_JUMP * np.median(steps[steps > 0]):
            return max(limit, nearest / 2)
    return float(end + (step / 2 or _ROUNDING * abs(end)))


@np.errstate(over="ignore", invalid="ignore")
def _walked(cells: Floats, low: float, high: float, width: float) -> Floats:
    """The cells outside the range that no jump parts from one inside it, and that keep its sign."""
    cells, (step, reach) = cells[np.isfinite(cells)], _MOVING
    steps, nearest = np.abs(np.diff(cells, prepend=cells[:1])), np.clip(cells, low, high)
    inside = cells == nearest
    grain = steps[inside & np.roll(inside, 1) & (steps > 0)].min(initial=high - low)  # of whole numbers, 1
    walks = np.cumsum(steps > max(step * width, grain * (1 + _ROUNDING)))
    near = (np.sign(cells) == np.sign(nearest)) & (np.abs(cells - nearest) <= reach * (high - low))
    return cells[np.isin(walks, walks[inside]) & near & ~inside]
