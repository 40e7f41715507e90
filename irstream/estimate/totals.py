"""Weighted sums of the rows' own values, from which every mean comes. A column uses the cells that it has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Moments
from irstream.model.gaps import semidefinite, without_nan

_NO_WEIGHT = 0.01  # of a row: what rounding leaves of a difference of weights


class Totals(NamedTuple):
    """Over standardised rows. `pairs` is the weight of the rows that have both of two columns."""

    first: Floats
    second: Floats
    pairs: Floats

    @classmethod
    def of(cls, standard: Floats, weights: Floats) -> Totals:
        """The sums, in float64. A gap is NaN."""
        width, gaps = standard.shape[1], np.isnan(standard)
        holed = np.flatnonzero(gaps.any(0) if gaps.any() else [])
        moments = Moments.of(without_nan(standard, gaps) if len(holed) else standard, weights)
        pairs = np.full((width, width), moments.mass)
        if len(holed):
            lacking = Moments.of(
                (gaps if len(holed) == width else gaps[:, holed]).astype(standard.dtype), weights
            )
            pairs[holed] -= lacking.first[:, None]
            pairs[:, holed] -= lacking.first
            pairs[np.ix_(holed, holed)] += lacking.second
        return cls(moments.first, moments.second, pairs)

    def plus(self, other: Totals) -> Totals:
        return Totals(self.first + other.first, self.second + other.second, self.pairs + other.pairs)

    def minus(self, other: Totals) -> Totals:
        return Totals(self.first - other.first, self.second - other.second, self.pairs - other.pairs)

    @property
    def mean(self) -> Floats:
        """NaN for a column that has no cell of any weight."""
        masses = self.pairs.diagonal()
        return self.first / np.where(masses > _NO_WEIGHT, masses, np.nan)

    @property
    def covariance(self) -> Floats:
        mean = np.nan_to_num(self.mean)
        products = self.second / np.maximum(self.pairs, _NO_WEIGHT) - np.outer(mean, mean)
        pairwise = np.where(self.pairs > _NO_WEIGHT, products, 0)
        return pairwise if np.ptp(self.pairs) == 0 else semidefinite(pairwise)
