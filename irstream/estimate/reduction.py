"""A start that holds with up to half of the rows bad, by spectral dimension reduction.

It is the estimator of Bateni, Minasyan and Dalalyan, *Nearly minimax robust estimator of the mean vector by
iterative spectral dimension reduction*. Bad rows can move a mean only along directions of excess variance.
So the mean serves in all other directions, and the same is done again within those few.
"""

from __future__ import annotations

import math

import numpy as np

from irstream.arrays import Floats, Moments, squared_norms
from irstream.estimate.median import held_median

_LIKE_DISTANCE = 4.0  # times the squared distance within which the good share of the rows lies


def reduced_centre(points: Floats, target: Floats, epsilon: float) -> Floats:
    """The middle of the good points, whose covariance is `target`, when a share `epsilon` is bad."""
    centre, basis = np.zeros(points.shape[1]), np.eye(points.shape[1])
    while (width := points.shape[1]) > 1:
        median = held_median(points, np.median(points, axis=0), math.sqrt(width), 1e-2)[0]
        distances = squared_norms(points - median)
        # The nearest rows alone could be a tight crowd of bad ones, so all at a like distance are taken.
        near = Moments.of(points[distances <= _LIKE_DISTANCE * np.quantile(distances, 1 - epsilon)])
        axes = np.linalg.eigh(near.covariance - target)[1]
        settled, left = np.split(axes, [width - math.ceil(width / math.e)], axis=1)
        centre += basis @ (settled @ (near.mean @ settled))
        points, target, basis = points @ left, left.T @ target @ left, basis @ left
    ordered = np.sort(points[:, 0])
    # With nearly half bad, the median lies at the good rows' edge. The shortest majority lies within them.
    count = len(ordered) // 2 + 1
    first = int((ordered[count - 1 :] - ordered[: len(ordered) - count + 1]).argmin())
    return centre + basis[:, 0] * ordered[first + count // 2]
