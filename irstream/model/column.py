"""One column of a sample, in order: its middle, how far its own tail reaches, and its Gaussian part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats

FAR = 4.5  # standard deviations: one Gaussian value in 150,000 lies beyond
BULK = 3.0  # standard deviations, within which lie all but 0.3% of them
MEDIAN_OFFSET = 0.6745  # a standard normal value's median size
GOOD_SHARE = 0.7  # just under what the paper's breakdown point leaves
_RARE_VALUE = 1.5  # the other values of a mostly tied column typically lie this many deviations out, at most
_BELL_ROWS = 2048  # more rows would hold a column to a standard of normality that no real one meets
TELLING_ROWS = 1024  # from so many on, single bins show that a column is skewed
_ERRORS, _SPARE = 3.0, 4  # by which a count may fall short of its expectation: standard errors, and rows
# Bins, and candidate Gaussians, in the deviation that the column's shortest half implies.
_EDGES = np.arange(-6, 6.01, 0.5)
_CENTRES, _WIDTHS = (a.ravel() for a in np.meshgrid(np.linspace(-1, 1, 17), np.geomspace(0.45, 2.5, 19)))
_HUGE = 1e300  # differences of larger values overflow


class Bell(NamedTuple):
    """A Gaussian that fits under a column's histogram, and the share of the column that it can hold."""

    centre: float
    deviation: float
    share: float


@dataclass(frozen=True, eq=False)
class Column:
    """`ordered` are the cells that have a value, lowest first."""

    ordered: Floats

    def __len__(self) -> int:
        return len(self.ordered)

    def at(self, share: float) -> float:
        """A quantile. It is a value that occurs, so that ties with it are exact."""
        return float(self.ordered[int(share * (len(self) - 1))]) if len(self) else 0.0

    @property
    def median(self) -> float:
        return self.at(0.5)

    @property
    def varies(self) -> bool:
        return self.at(0) < self.at(1)

    def between(self, low: float, high: float) -> Column:
        """The values within these limits."""
        return Column(self.ordered[self.ordered.searchsorted(low) : self.ordered.searchsorted(high, "right")])

    def mirrored(self) -> Column:
        """The negated values, so that one rule serves both sides."""
        mirror = Column(-self.ordered[::-1])
        if "bell" in vars(self):  # the same fit for both sides, and only once
            vars(mirror)["bell"] = self.bell._replace(centre=-self.bell.centre)
        return mirror

    def deviation(self, far: float = FAR) -> float:
        """A standard deviation, grown from the middle until the next value is `far` of them out.

        So a tail or a second mode counts, and a gross error does not. It is 0 for a constant column.
        """
        unit, sizes, deviations = self._growth
        if not unit:
            return 0.0
        ends = np.flatnonzero(~(sizes[1:] <= far * deviations[:-1]))
        return unit * float(deviations[ends[0] if len(ends) else -1])

    @cached_property
    def _growth(self) -> tuple[float, Floats, Floats]:
        """The offsets from the median beyond the inner ones, and the deviation up to each, in one unit."""
        sizes = np.sort(np.abs(self.ordered - self.median))
        tied = int(sizes.searchsorted(0, "right"))
        if tied == len(sizes):
            return 0.0, sizes, sizes
        # Ties with the median are passed over, or a mostly zero column would have no scale.
        middle = (tied + len(sizes) - 1) // 2
        unit, first = float(sizes[middle]), max(middle, int(GOOD_SHARE * len(sizes)) - 1)
        with np.errstate(over="ignore"):
            sizes /= unit
            deviations = np.sqrt(np.square(sizes).cumsum()[first:] / np.arange(first + 1, len(sizes) + 1))
        return unit, sizes[first:], np.maximum(deviations, 1 / _RARE_VALUE)

    @cached_property
    def bell(self) -> Bell:
        """The Gaussian that can hold most of the column. Bad rows only add to a histogram, whatever they are.

        So where the good rows are Gaussian, `share` is at least theirs. An honest long tail leaves it small.
        """
        ordered = self.ordered[:: len(self) // _BELL_ROWS + 1]
        count, half = len(ordered), len(ordered) // 2
        spans = ordered[half:] - ordered[: count - half]
        if not half or not spans.min():
            return Bell(self.median, 0.0, 0.0)
        centre, unit = ordered[spans.argmin() + half // 2], spans.min() / (2 * MEDIAN_OFFSET)
        # Ties are spread out to their neighbours, so that rounded values count as the values before rounding.
        bounds = np.flatnonzero(np.concatenate(([True], ordered[1:] > ordered[:-1], [True])))
        ranks = (bounds[1:] + bounds[:-1]) / 2
        below = np.interp(centre + unit * _EDGES, ordered[bounds[:-1]], ranks, left=0, right=count)
        counts = np.maximum(np.diff(np.concatenate(([0], below, [count]))), 0)
        shares = (most_expected(counts) / count / _masses()).min(1)
        if count < TELLING_ROWS:
            shares = np.minimum(shares, _shares_by_runs(counts))
        best = shares.argmax()
        centre, deviation = float(centre + unit * _CENTRES[best]), float(unit * _WIDTHS[best])
        # Spreading ties also fills the stretch up to a far value, which holds nothing.
        within = np.mean(np.abs(ordered - centre) <= BULK * deviation)
        return Bell(centre, deviation, float(min(shares[best], within + 1 / np.sqrt(count))))


def columns_of(values: Floats) -> list[Column]:
    """Each column of some rows. A gap is NaN."""
    ordered = np.array(values.T, order="C")
    ordered.sort()
    ordered = ordered.astype(float, copy=False)
    ordered.clip(-_HUGE, _HUGE, out=ordered)
    return [Column(cells[: cells.searchsorted(np.inf)]) for cells in ordered]


def column_medians(values: Floats) -> Floats:
    """Each column's lower median."""
    return np.array([column.median for column in columns_of(values)])


def most_expected(counts: Floats) -> Floats:
    """The largest expected counts that these are within three standard errors of."""
    return counts + _ERRORS * np.sqrt(counts) + _SPARE


def _shares_by_runs(counts: Floats) -> Floats:
    """The most that each candidate can hold, by runs of bins. In single bins, few rows rule out nothing.

    No run is held to more than its bins would be with `TELLING_ROWS`.
    """
    count, (runs, inverse) = counts.sum(), _runs()
    found = runs @ counts
    chance = found + _ERRORS * np.sqrt(found * np.abs(1 - found / count)) + _SPARE
    usual = runs @ most_expected(counts * TELLING_ROWS / count) / TELLING_ROWS
    shares: Floats = (inverse * np.maximum(chance / count, usual)).min(1)
    return shares


@cache
def _runs() -> tuple[Floats, Floats]:
    """Which bins each run covers, and for each candidate Gaussian, one over its mass there."""
    bins = np.arange(len(_EDGES) + 1)
    ends = combinations([*range(0, len(bins), 2), len(bins)], 2)
    runs = np.array([(first <= bins) & (bins < stop) for first, stop in ends], float)
    return runs, 1 / (_masses() @ runs.T)


@cache
def _masses() -> Floats:
    """For each candidate Gaussian, its mass in each bin."""
    from scipy.special import ndtr

    edges = np.concatenate(([-np.inf], _EDGES, [np.inf]))
    return np.diff(ndtr((edges - _CENTRES[:, None]) / _WIDTHS[:, None]), axis=1) + 1e-12
