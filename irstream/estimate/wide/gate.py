"""Rows that no pattern shows to be bad: they stand out by their residue, by one cell, or as a cluster."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from irstream.arrays import Floats
from irstream.estimate.wide.projection import PEAK, PLACE, RESIDUE, Projection
from irstream.estimate.wide.pursuit import Clusters, find_clusters
from irstream.model.column import MEDIAN_OFFSET

# Robust standard deviations of a logarithm. A peak is an extreme value, so its own tail is the longer.
_RESIDUE_REACH, _PEAK_REACH = 6.0, 8.0
_LEAST_REACH = 0.03  # a residue that is larger by less than this share is no fault, however many the columns
_LEAST_PEAK_REACH = 0.5  # the same for a peak, as a logarithm
_FLAT = 0.5  # of the usual residue. Only a row with less can be too flat
_GROSS = 8.0  # standard deviations, which no Gaussian cell of any table reaches


@dataclass(frozen=True, eq=False)
class Gate:
    """Stops the rows whose strain is above `most`. The estimator judges the others by their places.

    Attributes:
        usual: The logarithms of a usual residue and peak.
        reach: How far above these the limits lie.
        flat: The share of the usual residue below which a row is too flat.
    """

    projection: Projection
    usual: Floats
    reach: Floats
    flat: float
    clusters: Clusters
    most: float = 1.0

    @classmethod
    def of(cls, projection: Projection, outlines: Floats, rows: int) -> Gate:
        """From the outlines of a sample of a table's used rows."""
        logs = _logs(outlines)
        usual = np.median(logs, axis=0)
        spread = np.median(np.abs(logs - usual), axis=0) / MEDIAN_OFFSET
        # The units and patterns fit the table's own rows a little better than they will fit new ones.
        unseen = (outlines.shape[1] + 3) / rows
        reach = (
            max(_RESIDUE_REACH * spread[0], _LEAST_REACH) + unseen,
            max(_PEAK_REACH * spread[1], math.log(_GROSS) - usual[1], _LEAST_PEAK_REACH) + unseen,
        )
        gate = cls(
            projection,
            usual,
            np.array(reach),
            min(1 - _PEAK_REACH * spread[0], _FLAT),
            find_clusters(outlines[:0, PLACE]),
        )
        return replace(gate, clusters=find_clusters(gate.places(outlines)))

    def strains(self, outlines: Floats) -> Floats:
        """For each row, its residue, its peak, its flatness and its nearness to a cluster: 1 at the limit."""
        above = _logs(outlines) - self.usual
        below = -np.expm1(np.minimum(above[:, 0], 0)) / (1 - self.flat)
        return np.column_stack((above / self.reach, below, self.clusters(outlines[:, PLACE])))

    def within(self, outlines: Floats, epsilon: float) -> Gate:
        """The gate that stops at most this share of the rows."""
        strains = np.sort(self.strains(outlines).max(1))
        return replace(self, most=max(self.most, strains[-1 - int(epsilon * len(strains))] * (1 + 1e-4)))

    def places(self, outlines: Floats) -> Floats:
        """The rows' places, with NaN for those that are stopped."""
        return np.where(
            (self.strains(outlines) > self.most).any(1, keepdims=True), np.nan, outlines[:, PLACE]
        )

    def __call__(self, values: Floats) -> Floats:
        return self.places(self.projection(values))


def _logs(outlines: Floats) -> Floats:
    return np.log(np.maximum(outlines[:, [RESIDUE, PEAK]], 1e-6))
