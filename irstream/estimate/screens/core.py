"""The shape of the good rows when nothing is known of them, from their most concentrated part."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask, squared_norms
from irstream.model.rule import Quadratic
from irstream.model.tails import held_out, tail_limit, valleys
from irstream.model.units import RIDGE

_MOST_COLUMNS, _ROWS = 256, 4096  # these bound the cost of the search
_TIED = 0.25  # the share of rows on the median that could fill half of a core
FEW_ROWS = 100  # up to here bad rows mask each other, and random starts are cheap
_RANDOM_STARTS = 300  # enough to find the known outliers of the classic small tables
_STARTS_A_ROW, _STARTS_A_PAIR = 3, 15  # fewer do where there are few rows, or few pairs of columns
_FEWEST_A_COLUMN, _ENOUGH_A_COLUMN = 3, 40  # rows
_LIGHT_TAILS = 1.5  # times a Gaussian's variance of the squared distances
_GROWTH = 4.0  # among few rows the core grows past the median distance by this, over the root of the columns


def tied_variances(points: Floats) -> Floats:
    """A variance to add for each column with many rows on its median, where a subset could have none."""
    return (np.count_nonzero(points == 0, axis=0) > _TIED * len(points)) / 2


class Core(NamedTuple):
    """A centre and a covariance, the rows that they were fitted on, and all rows' squared distances.

    A member's distance is what it would be had the fit not seen it, so that all are comparable.
    """

    centre: Floats
    covariance: Floats
    members: Mask
    distances: Floats

    def score(self) -> Quadratic:
        """The squared Mahalanobis distance."""
        values, axes = np.linalg.eigh(self.covariance)
        return Quadratic(self.centre, axes, 1 / values, 0.0)

    def is_gaussian(self, limit: float | None = None) -> bool:
        """Whether the rows within a distance, by default the members, have a Gaussian's light tail."""
        inside = self.distances[self.members if limit is None else self.distances <= limit]
        return bool(inside.var() <= _LIGHT_TAILS * (2 / len(self.centre)) * inside.mean() ** 2)


def find_core(points: Floats) -> Core | None:
    """A covariance that bad rows do not inflate, where there are rows enough and not too many columns.

    Concentration steps, as in the minimum covariance determinant, find the tightest half of the rows.
    That half then grows to every row that is not apart from it.
    """
    width = points.shape[1]
    if width > _MOST_COLUMNS or len(points) < _FEWEST_A_COLUMN * (width + 1):
        return None
    if len(points) > (enough := max(_ROWS, _ENOUGH_A_COLUMN * width)):
        points = points[np.random.default_rng(0).choice(len(points), enough, replace=False)]
    count = len(points)
    half, floor = (count + width + 1) // 2, tied_variances(points) + 1e-9

    def fit(members: Mask) -> Core:
        inside = points[members]
        centre = inside.sum(0) / len(inside)
        inside -= centre
        covariance = inside.T @ inside / len(inside)
        covariance.flat[:: width + 1] += floor + RIDGE * covariance.diagonal()
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return Core(centre, covariance, members, squared_norms((points - centre) @ whitening))

    def nearest(distances: Floats) -> Mask:
        return distances <= np.partition(distances, half - 1)[half - 1]

    def concentrate(members: Mask) -> Core:
        core = fit(members)
        for _ in range(2):
            core = fit(nearest(core.distances))
        return core

    starts = [nearest(squared_norms(points))]
    if count <= FEW_ROWS:  # among few rows the nearest half is often not the tightest
        rng = np.random.default_rng(0)
        more = min(_RANDOM_STARTS, _STARTS_A_ROW * count, _STARTS_A_PAIR * width**2)
        starts += [rng.permutation(count) <= width for _ in range(more)]
    core = _unseen(min(map(concentrate, starts), key=lambda core: np.linalg.slogdet(core.covariance)[1]))
    for _ in range(2):
        middle = np.median(core.distances)
        if count <= FEW_ROWS:
            limit = middle * (1 + _GROWTH / np.sqrt(width))
        else:
            limit = min([tail_limit(core.distances), *valleys(core.distances)])
        core = _unseen(fit(core.distances <= max(limit, middle)))
    return core


def _unseen(core: Core) -> Core:
    unseen = held_out(core.distances, int(np.count_nonzero(core.members)))
    return core._replace(distances=np.where(core.members, unseen, core.distances))
