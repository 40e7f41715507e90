"""Weights as a rule: a few small matrices from which any row's weight follows, anywhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from irstream.arrays import Floats, squared_norms

Score = Callable[[Floats, Floats], Floats]  # of some points, given their squared lengths
RowScore = Callable[[Floats], Floats]  # of some rows, in the data's own units
S = TypeVar("S", bound=Score | RowScore, covariant=True)

_TILE_CELLS = 600_000  # stays in the shared cache; smaller tiles lose more to Python than they gain
_TILE_ROWS = 1024  # so many rows' points stay in the processor's cache
_MOST_ROWS = 40_000  # of a narrow table, whose figures for each row outweigh its cells
_MOST_SINGLE = 8192  # float32 terms that may meet in one sum


def tiles(values: Floats, results: int = 1) -> Iterator[Floats]:
    """The rows in slices that stay in the cache, also where each row gives so many `results`."""
    width, most = values.shape[1], _MOST_SINGLE if values.dtype == np.float32 else _MOST_ROWS
    step = min(max(_TILE_CELLS // max(width, results), _TILE_ROWS, width), most)
    return (values[start : start + step] for start in range(0, max(len(values), 1), step))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A point's score: radial·‖z‖² + Σ gain·(z·direction)² − level, where z = point − centre."""

    centre: Floats
    directions: Floats
    gains: Floats
    radial: float
    level: float = 0.0

    @classmethod
    def distance(cls, centre: Floats) -> Quadratic:
        """The squared distance from a centre."""
        return cls(centre, np.zeros((len(centre), 0)), np.zeros(0), 1.0)

    def __call__(self, points: Floats, norms: Floats) -> Floats:
        """The scores of points whose squared lengths are `norms`."""
        precision, scores = points.dtype, np.full(len(points), -self.level)
        if self.radial:
            distances = norms - 2 * (points @ self.centre.astype(precision)).astype(float)
            scores += self.radial * (distances + self.centre @ self.centre)
        if len(self.gains):
            along = points @ self.directions.astype(precision)
            along -= (self.centre @ self.directions).astype(precision)
            scores += np.square(along, out=along) @ self.gains.astype(precision)
        return scores

    def gradient(self, points: Floats) -> Floats:
        """Half the score's gradient."""
        centred = points - self.centre
        return self.radial * centred + (centred @ self.directions * self.gains) @ self.directions.T


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A squared Mahalanobis `distance` that is exact only from `near` on, where a screen can act.

    Below that it gives the ball's, which is no less and spares most points a product with a p × p matrix.
    """

    distance: Quadratic
    near: float

    def __call__(self, points: Floats, norms: Floats) -> Floats:
        scores = self.distance.gains.max() * Quadratic.distance(self.distance.centre)(points, norms)
        far = np.flatnonzero(~(scores < 0.99 * self.near))
        if 2 * len(far) > len(points):
            return self.distance(points, norms)
        scores[far] = self.distance(points[far], norms[far])
        return scores


@dataclass(frozen=True, eq=False)
class Projection:
    """The score that cuts off a half-space: how far a point lies from `centre` along the unit `axis`."""

    centre: Floats
    axis: Floats

    def __call__(self, points: Floats, norms: Floats) -> Floats:
        return (points @ self.axis.astype(points.dtype)).astype(float) - self.centre @ self.axis


@dataclass(frozen=True, eq=False)
class Cut(Generic[S]):
    """Trims the points of high score: not at all up to `threshold`, and wholly from one `ramp` above."""

    score: S
    threshold: float
    ramp: float

    def severity(self, scores: Floats) -> Floats:
        """The trimmed share before it is held to [0, 1]."""
        return (scores - self.threshold) / self.ramp


@dataclass(frozen=True, eq=False)
class TabulatedCut(Cut[Quadratic]):
    """A cut whose shares were solved row by row: they are looked up by score."""

    scores: Floats
    shares: Floats

    def severity(self, scores: Floats) -> Floats:
        return np.interp(scores, self.scores, self.shares)


@dataclass(frozen=True, eq=False)
class Rule:
    """A row's weight, between 0 and 1: what the most severe cut leaves of it.

    `row_screens` and `screens` trim rows that are plainly apart, by their values and by their points, and
    `cut` is the solver's. `slack` eases all of them by so many ramps,
    which brings the trimmed total within ε on rows that the coordinator has not seen.
    """

    row_screens: tuple[Cut[RowScore], ...] = ()
    screens: tuple[Cut[Score], ...] = ()
    cut: Cut[Quadratic] | None = None
    slack: float = 0.0

    def severities(self, values: Floats, points: Floats, norms: Floats) -> tuple[Floats, Floats, Floats]:
        """Each point's severity, the part of it that comes from the screens, and the solver's score."""
        screened = np.full(len(points), -np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            for screen in self.screens:
                screened = np.maximum(screened, screen.severity(screen.score(points, norms)))
            for row_screen in self.row_screens:
                screened = np.maximum(screened, row_screen.severity(row_screen.score(values)))
            if self.screens:
                screened[np.isnan(screened)] = np.inf  # a row so far out that its score overflowed
            if self.cut is None:
                return screened - self.slack, screened - self.slack, np.zeros(len(points))
            scores = self.cut.score(points, norms)
            return np.fmax(screened, self.cut.severity(scores)) - self.slack, screened - self.slack, scores

    def weights(self, values: Floats, points: Floats) -> Floats:
        """Each point's weight."""
        return weights_from(self.severities(values, points, squared_norms(points))[0])


def weights_from(severity: Floats) -> Floats:
    """The weight that a severity leaves."""
    return np.minimum(np.maximum(1 - severity, 0), 1)
