"""The shape of a run's good rows, from which stand-ins for them can be drawn. It holds no row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from irstream.arrays import Floats, squared_norms
from irstream.model.variation import checked_array

SHARES = np.concatenate(([0], ndtr(np.linspace(-3.6, 3.6, 37)), [1]))  # closer together in the tails
_MOST_FACTORS, _ROWS_PER_FACTOR = 16, 5  # so that the factors never add up to the rows themselves
_MOST_CELLS, _FEWEST_RANKED = 200_000, 500  # cells that are ranked, which is slow; rows, however wide
_LEAST_LENGTH = 0.1  # of a Gaussian row, to which a stand-in may be shrunk
_FEW_VALUES = 12  # among a column's quantiles; between so few, no value lies
_LEAST_OWN = 1e-4  # of a column's variance, left over by the factors


class Shape(NamedTuple):
    """An elliptical copula.

    Attributes:
        quantiles: Each column's, at `SHARES`.
        loadings: Columns × factors, of the correlation between the columns' normal scores.
        radii: The quantiles of the rows' Mahalanobis lengths in those scores.
    """

    quantiles: Floats
    loadings: Floats
    radii: Floats

    @classmethod
    def of(cls, values: Floats) -> Shape:
        """That of some rows. They may have gaps, but each column has a value."""
        from scipy.stats import rankdata  # which takes a second, and a check with a baseline does without

        ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
        places = np.rint(SHARES[:, None] * (np.isfinite(ordered).sum(0) - 1)).astype(int)
        values = values[:: -(-len(values) // max(_MOST_CELLS // values.shape[1], _FEWEST_RANKED))]
        ranks = rankdata(values, axis=0, nan_policy="omit")
        scores = np.nan_to_num(ndtri(ranks / (np.isfinite(ranks).sum(0) + 1)))
        scores -= scores.mean(0)
        scores /= np.maximum(scores.std(0), 1e-9)
        _, sizes, axes = np.linalg.svd(scores / np.sqrt(len(scores)), full_matrices=False)
        count = min(_MOST_FACTORS, len(scores) // _ROWS_PER_FACTOR)
        loadings = axes[:count].T * sizes[:count]
        own = _own_deviations(loadings)
        scaled, (bases, gains, _) = scores / own, np.linalg.svd(loadings / own[:, None], full_matrices=False)
        squares = squared_norms(scaled) - np.square(scaled @ bases) @ (gains**2 / (1 + gains**2))
        radii = np.quantile(np.sqrt(np.maximum(squares, 0)), SHARES)
        return cls(np.take_along_axis(ordered, places, 0).T.astype(float), loadings.round(4), radii.round(3))

    def stand_ins(self, count: int, rng: np.random.Generator) -> Floats:
        """Made-up rows with these quantiles, extremes included, and about these relations."""
        width, factors = self.loadings.shape
        scores = rng.standard_normal((count, factors)) @ self.loadings.T
        scores += rng.standard_normal((count, width)) * _own_deviations(self.loadings)
        shares = np.linspace(0, 1, count)
        # A Gaussian's length varies too, so only the excess of the rows' own is put on top.
        gaussian = np.sqrt(np.sort(rng.chisquare(width, count)))
        lengths = np.maximum(np.interp(shares, SHARES, self.radii) / gaussian, _LEAST_LENGTH)
        scores *= rng.permutation(lengths)[:, None]
        rows = np.empty((count, width))
        for column, quantiles in enumerate(self.quantiles):
            rows[np.argsort(scores[:, column]), column] = _values_at(shares, quantiles)
        return rows

    def take(self, positions: list[int]) -> Shape:
        return Shape(self.quantiles[positions], self.loadings[positions], self.radii)

    @classmethod
    def from_json(cls, stored: dict[str, Any], width: int) -> Shape:
        return cls(
            checked_array(stored, "quantiles", width, len(SHARES)),
            checked_array(stored, "loadings", width, len(stored["loadings"][0])).clip(-1, 1),
            checked_array(stored, "radii", len(SHARES)),
        )


def _own_deviations(loadings: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - squared_norms(loadings), _LEAST_OWN))


def _values_at(shares: Floats, quantiles: Floats) -> Floats:
    if len(np.unique(quantiles)) <= _FEW_VALUES:
        return quantiles[np.rint(np.interp(shares, SHARES, np.arange(len(SHARES)))).astype(int)]
    values = np.interp(shares, SHARES, quantiles)
    return np.rint(values) if (quantiles == np.rint(quantiles)).all() else values
