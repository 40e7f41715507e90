"""The reweighting pass: the moments and the certificate of one or more rules, from one read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Moments, complete_rows, squared_norms
from irstream.passes.rule import Frame, Rule, tiles, weights_from
from irstream.sources import Cells

# Severities are counted in bins that are 1/128 of a ramp wide near 0 and grow with the distance from it.
_BINS, _PER_UNIT = 8192, 128
_UPPER_EDGES = np.sinh((np.arange(1, _BINS + 1) - _BINS // 2) / _PER_UNIT)


class Weighed(NamedTuple):
    """One rule's sums. `capped_sum` is Σ min(score, pivot) over the rows that no screen drops."""

    moments: Moments
    screened: int
    flagged: int
    capped_sum: float
    histogram: Integers

    def plus(self, other: Weighed) -> Weighed:
        counts = (mine + theirs for mine, theirs in zip(self[1:], other[1:], strict=True))  # type: ignore[operator]
        return Weighed(self.moments.plus(other.moments), *counts)  # type: ignore[arg-type]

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
    """Sums under each of `rules`. Rules after the first cost only the rows on which they differ from it."""

    frame: Frame
    rules: tuple[Rule, ...]
    pivots: tuple[float, ...]
    label = "weights"

    def block(self, cells: Cells, start: int) -> tuple[Weighed, ...]:
        return self.rows(cells.values)

    def rows(self, values: Floats) -> tuple[Weighed, ...]:
        """The sums over the complete ones of some rows."""
        return reduce(self.merge, map(self._tile, tiles(values)))

    def merge(self, left: tuple[Weighed, ...], right: tuple[Weighed, ...]) -> tuple[Weighed, ...]:
        with np.errstate(over="ignore", invalid="ignore"):
            return tuple(a.plus(b) for a, b in zip(left, right, strict=True))

    @np.errstate(over="ignore", invalid="ignore")
    def _tile(self, values: Floats) -> tuple[Weighed, ...]:
        points = self.frame.points(values)
        norms = squared_norms(points)
        if self.frame.active is not None or not np.isfinite(norms.sum()):
            points = self.frame.points(complete_rows(values))
            norms = squared_norms(points)
        if points.dtype == np.float32 and not norms.sum() < 1e36:
            return self._tile(values.astype(float))
        results: list[Weighed] = []
        first_weights = None
        for rule, pivot in zip(self.rules, self.pivots, strict=True):
            severity, screened, scores = rule.severities(points, norms)
            weights, passed = weights_from(severity), screened <= 0
            if first_weights is None:
                first_weights, moments = weights, Moments.of(points, weights)
            else:
                change = weights - first_weights
                moments = results[0].moments.plus(Moments.of(points, np.maximum(change, 0)))
                moments = moments.plus(Moments.of(points, np.maximum(-change, 0)), -1)
            bins = np.clip(np.arcsinh(severity) * _PER_UNIT + _BINS // 2, 0, _BINS - 1).astype(np.intp)
            results.append(
                Weighed(
                    moments,
                    len(points) - np.count_nonzero(passed),
                    np.count_nonzero(severity > 0.5),
                    float(np.minimum(scores[passed], pivot).sum()),
                    np.bincount(bins, minlength=_BINS),
                )
            )
        return tuple(results)
