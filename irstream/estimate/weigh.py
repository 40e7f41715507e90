"""The reweighting pass: a rule's moments and certificate, from one read."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Moments, complete_rows, squared_norms
from irstream.model.rule import Cut, Frame, Quadratic, Rule, tiles, weights_from
from irstream.table.rows import Cells

# Severities are counted in bins that are 1/128 of a ramp wide near 0 and grow with the distance from it.
_BINS, _PER_UNIT = 8192, 128
_UPPER_EDGES = np.sinh((np.arange(1, _BINS + 1) - _BINS // 2) / _PER_UNIT)


class Weighed(NamedTuple):
    """One rule's sums. `capped_sum` is Σ min(score, pivot) over the rows that no screen trims.

    `histogram` counts severities, and `rivals` holds each rival's total weight and then its weighted sum.
    """

    moments: Moments
    screened: int
    flagged: int
    capped_sum: float
    histogram: Integers
    rivals: Floats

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


@dataclass(frozen=True, eq=False)
class Weigh:
    """The sums under `rule`. The same read gives the means under `rivals`, the other runs of a grid."""

    frame: Frame
    rule: Rule
    pivot: float = 0.0
    rivals: tuple[Cut[Quadratic] | None, ...] = ()
    label = "weights"

    def block(self, cells: Cells, start: int) -> Weighed:
        return self.rows(cells.values)

    @np.errstate(over="ignore", invalid="ignore")
    def rows(self, values: Floats) -> Weighed:
        """The sums over the complete ones of some rows."""
        moments, rivals = Moments.zero(self.frame.width), np.zeros((len(self.rivals), 1 + self.frame.width))
        severities, screened, capped_sum = [], 0, 0.0
        for tile in tiles(values):
            points, norms = self._points(tile)
            severity, of_screens, scores = self.rule.severities(points, norms)
            passed = of_screens <= 0
            moments = moments.plus(Moments.of(points, weights_from(severity)))
            severities.append(severity)
            screened += len(points) - int(passed.sum())
            capped_sum += float(np.minimum(scores[passed], self.pivot).sum())
            if self.rivals:
                rivals += self._rival_sums(
                    *((points, norms) if passed.all() else (points[passed], norms[passed]))
                )
        severity = np.concatenate(severities)
        bins = np.clip(np.arcsinh(severity) * _PER_UNIT + _BINS // 2, 0, _BINS - 1).astype(np.intp)
        histogram = np.bincount(bins, minlength=_BINS)
        return Weighed(moments, screened, int((severity > 0.5).sum()), capped_sum, histogram, rivals)

    @np.errstate(over="ignore", invalid="ignore")
    def merge(self, left: Weighed, right: Weighed) -> Weighed:
        return Weighed._make([left.moments.plus(right.moments), *map(operator.add, left[1:], right[1:])])

    def _points(self, values: Floats) -> tuple[Floats, Floats]:
        """The complete rows in the frame, in float32 only if that can hold their squares, and their norms."""
        points = self.frame.points(values)
        norms = squared_norms(points)
        if self.frame.active is not None or not np.isfinite(norms.sum()):
            points = self.frame.points(complete_rows(values))
            norms = squared_norms(points)
        if points.dtype == np.float32 and not norms.sum() < 1e36:
            return self._points(values.astype(float))
        return points, norms

    def _rival_sums(self, points: Floats, norms: Floats) -> Floats:
        weights = np.ones((len(self.rivals), len(points)), points.dtype)
        for index, cut in enumerate(self.rivals):
            if cut is not None:
                weights[index] = weights_from(cut.severity(cut.score(points, norms)))
        return np.column_stack((weights.sum(1), weights @ points))
