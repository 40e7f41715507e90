"""A monotone map for each column, under which the trusted rows are close to Gaussian."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.column import Column

_KNOTS = np.linspace(-4, 4, 33)  # normal scores
_STRAIGHT = 0.1  # standard deviations by which a Gaussian column's quantiles may stray, besides their noise
# Standard errors of that noise: the least, and for each tenfold of columns.
_ERRORS, _ERRORS_A_DECADE = 3.0, 1.5
_ROWS_A_TIE = 10  # a column is not Gaussian if one row in so many has the same value


class Curve(NamedTuple):
    """The normal score at each knot. Beyond the knots it is level: the limits judge such cells."""

    knots: Floats
    scores: Floats


LEVEL = Curve(np.zeros(1), np.zeros(1))  # for a column in which distance means nothing


@dataclass(frozen=True, eq=False)
class Scales:
    """A Gaussian column has no curve, and keeps its values."""

    curves: tuple[Curve | None, ...]

    @property
    def curved(self) -> Mask:
        return np.array([curve is not None for curve in self.curves], bool)

    @property
    def level(self) -> Mask:
        """The columns whose values all get one score."""
        return np.array([curve is not None and len(curve.knots) == 1 for curve in self.curves], bool)

    def take(self, positions: Sequence[int]) -> Scales:
        return Scales(tuple(self.curves[position] for position in positions))

    def without(self, columns: Mask) -> Scales:
        """These scales, but level in some columns."""
        return Scales(tuple(LEVEL if out else one for one, out in zip(self.curves, columns, strict=True)))

    def __call__(self, values: Floats) -> Floats:
        """The rows on these scales. A gap stays one, except in a level column."""
        if not any(self.curves):
            return values
        scaled = values.copy()
        for column, curve in enumerate(self.curves):
            if curve is not None:
                scaled[:, column] = np.interp(values[:, column], *curve) if len(curve.knots) > 1 else 0
        return scaled


def curve_of(column: Column, among: int = 1) -> Curve | None:
    """The column's normal scores, or None if it is Gaussian as it stands. Ties share their middle rank.

    The more columns it is `among`, the further one of them strays by chance.
    """
    from scipy.special import ndtr, ndtri

    ordered, count = column.ordered, len(column)
    if not column.varies:
        return LEVEL
    picked = ordered[np.rint(ndtr(_KNOTS) * (count - 1)).astype(int)]
    knots = np.unique(np.concatenate((ordered[[0, -1]], picked)))
    lows, highs = ordered.searchsorted(knots), ordered.searchsorted(knots, "right")
    shares = (lows + highs) / (2 * count)
    scores = ndtri(shares)
    standard = (knots - ordered.mean()) / ordered.std()
    noise = np.sqrt(2 * np.pi * shares * (1 - shares) / count) * np.exp(scores**2 / 2)
    tied = (highs - lows).max() > max(count / _ROWS_A_TIE, 2)
    chance = max(_ERRORS, _ERRORS_A_DECADE * (1 + np.log10(among))) * noise
    straight = not tied and (np.abs(standard - scores) <= _STRAIGHT + chance).all()
    return None if straight else Curve(knots, scores)
