"""The trusted rows as many small populations, for tables that are no one cloud.

A row's distance is to the nearest centre. It is calibrated on trusted rows that the centres were not fitted
on, so that it becomes the share of good rows that lie as far, whatever their distribution.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from irstream import documents
from irstream.arrays import Floats, Integers, Mask, squared_norms
from irstream.model.covariance import checked_covariance
from irstream.model.gaps import moments_despite_gaps, predicted
from irstream.model.rule import tiles
from irstream.model.scales import Scales

# benchmarks/tables.py and benchmarks/accuracy.py show what these trade.
_MOST_CENTRES, _ROWS_A_CENTRE, FEWEST_MEMBERS = 256, 8, 3
_SCORE_WEIGHT = 0.5  # normal scores show a fault amid the crowd, and plain units one in the tail
_RIDGE = 0.02  # a variance that keeps an exact relation from counting without bound
_PRIOR_ROWS = 5  # a centre's radius leans on the common one as on so many rows
_FOLDS, _MOST_FITTED, _MOST_HELD_OUT = 4, 6000, 32_000  # the last two are rows, and bound the time of a fit
_FEWEST_ROWS = 48  # fewer leave no room for centres and for rows held out
_FARTHEST = 1e100  # beyond it squares would overflow
_KEPT_LEVELS = 80  # of the held-out distances, at ranks that are even on a log scale
_KMEANS_STEPS = 5  # the calibration allows for centres that are not the best


@dataclass(frozen=True, eq=False)
class Populations:
    """Centres among the rows' features, which are `scales(x) * weights + (x - anchor) * slopes`.

    Attributes:
        spread: The features' metric is its inverse. It is the root of their covariance, which gives a broken
            relation more weight than plain distance does, and noise less than whitening would.
        radii: What each centre's squared distances are divided by.
        ranks, levels: Of `rows` trusted rows, `ranks` had a distance of `levels` or more. `ranks` rise.
    """

    scales: Scales
    weights: Floats
    anchor: Floats
    slopes: Floats
    spread: Floats
    centres: Floats
    radii: Floats
    ranks: Floats
    levels: Floats
    rows: int

    def __call__(self, values: Floats) -> Floats:
        """Each row's distance, on the cells that it has."""
        parts = tiles(self._features(values), len(self.centres))
        return np.concatenate([self._distances(part) for part in parts])

    def plain_distances(self, values: Floats) -> Floats:
        """To the nearest centre in plain standard deviations, in units of the centres' own spacing."""
        return np.concatenate([self._plain_distances(part) for part in tiles(values, len(self.centres))])

    @np.errstate(over="ignore", invalid="ignore")
    def _plain_distances(self, values: Floats) -> Floats:
        used, centres, spacing = self._plain
        offsets = np.clip(self._standard(values)[:, used], -_FARTHEST, _FARTHEST)
        present = ~np.isnan(offsets)
        if present.all():
            return np.maximum(_squares(offsets, centres, np.ones(len(centres))).min(1), 0) / spacing
        offsets[~present] = 0
        nearest = (present @ centres.T**2 - 2 * offsets @ centres.T).min(1) + squared_norms(offsets)
        return np.maximum(nearest, 0) * len(used) / np.maximum(present.sum(1), 1) / spacing

    def level(self, share: float) -> float:
        """The distance that this share of the trusted rows reach."""
        return float(np.interp(share * self.rows, self.ranks, self.levels))

    def take(self, positions: Sequence[int]) -> Populations:
        """In only these columns. No distance grows by that, so the calibration errs on the safe side."""
        chosen = list(positions)
        return replace(
            self,
            scales=self.scales.take(chosen),
            spread=self.spread[np.ix_(chosen, chosen)],
            **{name: getattr(self, name)[..., chosen] for name in ("weights", "anchor", "slopes", "centres")},
        )

    def without(self, columns: Mask) -> Populations:
        """The same, but blind to these columns."""
        kept = ~columns
        spread = self.spread * kept * kept[:, None] + np.diag(columns)
        blind = {name: getattr(self, name) * kept for name in ("weights", "slopes", "centres")}
        return replace(self, scales=self.scales.without(columns), spread=spread, **blind)

    def to_json(self) -> dict[str, Any]:
        names = ("weights", "anchor", "slopes", "spread", "radii", "ranks", "levels")
        arrays = {name: getattr(self, name).tolist() for name in names}
        return {**arrays, "centres": self.centres.tolist(), "rows": self.rows}

    @classmethod
    def from_json(cls, content: dict[str, Any], scales: Scales) -> Populations:
        width = len(scales.curves)
        centres, ranks = (
            documents.array(content["centres"], (-1, width)),
            documents.array(content["ranks"], (-1,)),
        )
        radii, spread = (
            documents.array(content["radii"], (len(centres),)),
            checked_covariance(content["spread"], width),
        )
        np.linalg.cholesky(spread)
        if not (len(ranks) and ranks.min() > 0 and radii.min() > 0 and int(content["rows"]) > 0):
            raise ValueError("populations")
        by_column = [documents.array(content[name], (width,)) for name in ("weights", "anchor", "slopes")]
        levels = documents.array(content["levels"], ranks.shape)
        weights, anchor, slopes = by_column
        return cls(
            scales, weights, anchor, slopes, spread, centres, radii, ranks, levels, int(content["rows"])
        )

    @np.errstate(over="ignore", invalid="ignore")
    def _features(self, values: Floats) -> Floats:
        features, scored = values - self.anchor, np.flatnonzero(self.weights)
        features *= self.slopes
        features[:, self.slopes == 0] = 0
        scores = self.scales.take(scored.tolist())(values[:, scored].astype(float))
        features[:, scored] += scores * self.weights[scored]
        return features.clip(-_FARTHEST, _FARTHEST, out=features)

    def _distances(self, features: Floats) -> Floats:
        gaps = np.isnan(features)
        if gaps.any():  # predicted within the population that is nearest in the other cells
            rows = np.flatnonzero(gaps.any(1))
            nearness = 2 * np.nan_to_num(features[rows]) @ self.centres.T - ~gaps[rows] @ self.centres.T**2
            nearest = self.centres[nearness.argmax(1)]
            features[rows] = predicted(features[rows], gaps[rows], nearest, self._root @ self._root.T)
        return np.maximum(_squares(features @ self._root, self.centres @ self._root, self.radii).min(1), 0)

    def _standard(self, values: Floats) -> Floats:
        return (values - self.anchor) * self.slopes / (1 - self.weights)

    @cached_property
    def _plain(self) -> tuple[Integers, Floats, float]:
        """The measurements, the centres in their standard deviations, and their squared spacing."""
        used, centres = np.flatnonzero(self.slopes), self.centres.copy()
        for index in used:
            if (curve := self.scales.curves[index]) is not None:
                plain = (curve.knots - self.anchor[index]) * self.slopes[index]
                features = plain + curve.scores * self.weights[index]
                centres[:, index] = np.interp(centres[:, index], features, plain / (1 - self.weights[index]))
        centres = centres[:, used]
        steps = np.sort(_squares(centres, centres, np.ones(len(centres))))[:, :2].max(1)
        return used, centres, max(float(np.median(steps)), _RIDGE**2)

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(self.spread)).T


def fit_populations(values: Floats, scales: Scales, measured: Mask) -> Populations | None:
    """From a sample of trusted rows, in their order. None if they are too few."""
    values = values[:: len(values) // _MOST_HELD_OUT + 1].astype(float)
    count, width = values.shape
    if count < _FEWEST_ROWS:
        return None
    cells = np.ma.masked_invalid(values)
    anchor, deviations = cells.mean(0).filled(0), cells.std(0).filled(0)
    weights = np.where(scales.level, 0, _SCORE_WEIGHT * scales.curved)
    plain = measured & ~scales.level & (deviations > 0)
    slopes = np.where(plain, 1 - weights, 0) / np.where(plain, deviations, 1)
    nothing = np.zeros(0)
    draft = Populations(
        scales, weights, anchor, slopes, np.eye(width), nothing, nothing, nothing, nothing, count
    )
    features = draft._features(values)
    mean, covariance = moments_despite_gaps(features)
    variances, axes = np.linalg.eigh(covariance)
    draft = replace(draft, spread=(axes * np.sqrt(np.maximum(variances, 0) + _RIDGE)) @ axes.T)
    filled = predicted(features, np.isnan(features), mean, np.linalg.inv(draft.spread @ draft.spread))
    # The folds are stretches, so that rows in time order are judged by other times.
    held_out = [
        _with_centres(draft, np.delete(filled, fold, 0))._distances(features[fold])
        for fold in np.array_split(np.arange(count), _FOLDS)
    ]
    ranks = np.unique(np.rint(np.geomspace(1, count, _KEPT_LEVELS)))
    # Where rows repeat, one kind of them may get a centre in every fold and none in the end.
    final = _with_centres(draft, filled)
    distances = np.maximum(np.concatenate(held_out), final(values))
    return replace(final, ranks=ranks, levels=np.sort(distances)[-ranks.astype(int)])


def _with_centres(draft: Populations, features: Floats) -> Populations:
    """By k-means. A centre of too few members is left out, since it would give their values away."""
    from scipy.cluster.vq import vq

    points = features[:: len(features) // _MOST_FITTED + 1] @ draft._root
    count = min(_MOST_CENTRES, len(points) // _ROWS_A_CENTRE)
    centres = points[np.random.default_rng(0).choice(len(points), count, replace=False)]
    for _ in range(_KMEANS_STEPS):  # SciPy's own loop warns of an empty cluster, and threads cannot mute it
        labels, sums = vq(points, centres, check_finite=False)[0], np.zeros(centres.shape)
        np.add.at(sums, labels, points)
        members = np.bincount(labels, minlength=count)
        np.divide(sums, members[:, None], out=centres, where=members[:, None] > 0)
    centres = centres[members >= FEWEST_MEMBERS]
    squares = _squares(points, centres, np.ones(len(centres)))
    labels, nearest = squares.argmin(1), np.maximum(squares.min(1), 0)
    totals, members = np.bincount(labels, nearest, len(centres)), np.bincount(labels, None, len(centres))
    radii = np.sqrt((totals + _PRIOR_ROWS * max(nearest.mean(), _RIDGE**2)) / (members + _PRIOR_ROWS))
    return replace(draft, centres=(centres @ np.linalg.inv(draft._root)).round(5), radii=radii)


def _squares(points: Floats, centres: Floats, radii: Floats) -> Floats:
    """Each point's squared distance from each centre, over its radius, in one product."""
    ones = np.ones(len(points))
    targets = np.vstack((-2 * centres.T, np.ones(len(centres)), squared_norms(centres))) / radii
    squares: Floats = np.column_stack((points, squared_norms(points), ones)) @ targets
    return squares
