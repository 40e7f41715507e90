"""The reweighting pass: a rule's moments and certificate, from one read."""

from __future__ import annotations

import operator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from irstream.arrays import Floats, Integers, Mask, Moments
from irstream.estimate.totals import Totals
from irstream.model.frame import Frame
from irstream.model.gaps import Admission, Admitted
from irstream.model.limits import Limits
from irstream.model.rule import Cut, Quadratic, Rule, tiles, weights_from
from irstream.table.rows import Cells

# Severities are counted in bins that are 1/128 of a ramp wide near 0 and grow with the distance from it.
_BINS, _PER_UNIT = 8192, 128
_UPPER_EDGES = np.sinh((np.arange(1, _BINS + 1) - _BINS // 2) / _PER_UNIT)


class Finder(Protocol):
    """Sums up the flagged rows of a pass, from their values and positions."""

    def among(self, flagged: Floats, positions: Integers) -> Any: ...

    def merge(self, left: Any, right: Any) -> Any: ...


class Weighed(NamedTuple):
    """One rule's sums. `capped_sum` is Σ min(score, pivot) over the rows that no screen trims.

    `histogram` counts severities, and `rivals` holds each rival's total weight and then its weighted sum.
    `totals` are those of the rows' own values, `doubted` their part that is in `doubtful` rows, and
    `extremes` each column's negated lowest and highest kept value. `found` is the finder's. Each is None
    unless it was asked for.
    """

    moments: Moments
    screened: int
    flagged: int
    capped_sum: float
    histogram: Integers
    rivals: Floats
    doubtful: int = 0
    totals: Totals | None = None
    doubted: Totals | None = None
    extremes: Floats | None = None
    found: Any = None

    @property
    def on_ramp(self) -> int:
        """The rows whose weight is neither 0 nor 1."""
        return int(self.histogram[(_UPPER_EDGES > 0) & (_UPPER_EDGES <= 1)].sum())

    def slack_for(self, mass: float) -> float | None:
        """The least further slack at which the weights surely add up to `mass`, if there is one."""
        edges, counts = _UPPER_EDGES[:-1], self.histogram[:-1]  # the last bin has no upper edge
        low, high = -np.arcsinh(edges[-1]), np.arcsinh(edges[-1])
        if counts.sum() < mass:
            return None
        for _ in range(50):
            middle = (low + high) / 2
            enough = counts @ weights_from(edges - np.sinh(middle)) >= mass
            low, high = (low, middle) if enough else (middle, high)
        return float(np.sinh(high))


_JOINS: tuple[Any, ...] = (Moments.plus, *[operator.add] * 6, Totals.plus, Totals.plus, np.fmax)  # by field


def _joined(join: Any, left: Any, right: Any) -> Any:
    return right if left is None else left if right is None else join(left, right)


@dataclass(frozen=True, eq=False)
class Weigh:
    """The sums under `rule`. The same read gives the means under `rivals`, the other runs of a grid.

    Attributes:
        admission: None if every cell is known to be used.
        units: Those in which to sum the rows' own values, where the points do not give these back.
        doubtful: The limits outside which a kept row is counted as doubtful.
        extremes: Whether to find the kept rows' range.
        finder: Is shown the flagged rows, which spares a check the read for them.
    """

    frame: Frame
    admission: Admission | None
    units: Frame | None
    doubtful: Limits | None
    extremes: bool
    rule: Rule = field(default_factory=Rule)
    pivot: float = 0.0
    rivals: tuple[Cut[Quadratic] | None, ...] = ()
    finder: Finder | None = None
    label = "weights"

    def block(self, cells: Cells, start: int) -> Weighed:
        weighed, flags = self._flagging(cells.values)
        if self.finder is None:
            return weighed
        flagged = np.flatnonzero(flags)
        return weighed._replace(found=self.finder.among(cells.values[flagged], start + flagged))

    def rows(self, values: Floats) -> Weighed:
        """The sums over those of some rows that are used."""
        return self._flagging(values)[0]

    def _flagging(self, values: Floats) -> tuple[Weighed, Mask]:
        admit, flags = self.admission or (lambda tile: Admitted(tile, None)), []

        def sums(tile: Floats) -> Weighed:
            rows = admit(tile)
            weighed, flagged = self._tile(rows)
            flags.append(np.zeros(len(tile), bool))
            flags[-1][slice(None) if rows.used is None else rows.used] = flagged
            return weighed

        return reduce(self.merge, map(sums, tiles(values))), np.concatenate(flags)

    @np.errstate(over="ignore", invalid="ignore")
    def merge(self, left: Weighed, right: Weighed) -> Weighed:
        return Weighed(*map(_joined, (*_JOINS, self.finder and self.finder.merge), left, right))

    @np.errstate(over="ignore", invalid="ignore")
    def _tile(self, rows: Admitted) -> tuple[Weighed, Mask]:
        values = rows.values
        points, norms = self.frame.points_and_norms(values)
        severity, of_screens, scores = self.rule.severities(values, points, norms)
        passed, weights, flagged = of_screens <= 0, weights_from(severity), severity > 0.5
        bins = np.clip(np.arcsinh(severity) * _PER_UNIT + _BINS // 2, 0, _BINS - 1).astype(np.intp)
        marked = flagged if rows.blanked is None else flagged | rows.blanked
        weighed = Weighed(
            Moments.of(points, weights),
            len(points) - int(passed.sum()),
            int(marked.sum()),
            float(np.minimum(scores[passed], self.pivot).sum()),
            np.bincount(bins, minlength=_BINS),
            self._rival_sums(points[passed], norms[passed]) if self.rivals else np.zeros(0),
        )
        if self.extremes:
            kept = values[~flagged]
            ends = [np.fmax.reduce(cells, initial=-np.inf) for cells in (-kept, kept)]
            weighed = weighed._replace(extremes=np.array(ends, float))
        if self.units is None:
            return weighed, marked
        weighed = weighed._replace(totals=self._totals(self.units, values, weights))
        if self.doubtful and (doubted := self.doubtful.touched(values) & ~flagged).any():
            totals = self._totals(self.units, values[doubted], weights[doubted])
            weighed = weighed._replace(doubtful=int(doubted.sum()), doubted=totals)
        return weighed, marked

    def _totals(self, units: Frame, values: Floats, weights: Floats) -> Totals:
        totals = Totals.of(units.standardise(values), weights)
        overflowed = values.dtype == np.float32 and not np.isfinite(totals.second).all()
        return self._totals(units, values.astype(float), weights) if overflowed else totals

    def _rival_sums(self, points: Floats, norms: Floats) -> Floats:
        weights = np.ones((len(self.rivals), len(points)), points.dtype)
        for index, cut in enumerate(self.rivals):
            if cut is not None:
                weights[index] = weights_from(cut.severity(cut.score(points, norms)))
        return np.column_stack((weights.sum(1), weights @ points))
