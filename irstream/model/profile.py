"""How the trusted rows' tails and ties differ from a Gaussian's. A batch is held to their standard."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from irstream.arrays import Floats, Moments, squared_norms
from irstream.model.tails import held_out, noise_margin, spectral_noise, tail_limit
from irstream.model.units import RIDGE
from irstream.solvers.spectrum import largest

_SPLITS = 7  # of the sample into halves, whose differences show its noise
_FLOOR = 0.05  # of the covariance: no two real batches agree more closely
_FEWEST_SPLIT, _MOST_SPLIT_COLUMNS = 8, 500  # rows that can be halved; columns beyond which one split must do
# The outermost rows of a half do not count as noise: one in 200 or, in a small half, one in 20 up to six.
_ROWS_A_SPARED, _ROWS_A_SPARED_IF_FEW, _MOST_SPARED_IF_FEW = 200, 20, 6


class Profile(NamedTuple):
    """Distances are squared, whitened and divided by their mean under the covariance.

    Attributes:
        noise_factor: How much more a batch's covariance varies than a Gaussian batch's would.
        noise_floor: A change of variance that is no reason to trim, however many rows show it.
        worst_tail: The fourth moment in the heaviest direction, over a Gaussian's.
        typical_distance: The median distance.
        far_distance: A distance that hardly any trusted row would exceed.
        copy_share: The share of rows that are copies of the commonest one.
    """

    noise_factor: float
    noise_floor: float
    worst_tail: float
    typical_distance: float
    far_distance: float
    copy_share: float

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Profile:
        profile = cls(**{name: float(value) for name, value in content.items()})
        if not all(0 < value < np.inf for value in profile):
            raise ValueError("profile")
        return profile

    def noise(self, rank: float, variance: float) -> float:
        """How far good rows' covariance strays in its worst direction. `variance` is 1 / rows, summed."""
        return max(spectral_noise(rank, variance * self.noise_factor), self.noise_floor)


def measure_profile(points: Floats, target: Floats, rows: int, copy_share: float) -> Profile:
    """From a sample of the `rows` trusted rows, centred and whitened so that their covariance is `target`."""
    norms, count = squared_norms(points), len(points)
    size = max(float(target.trace()), 1.0)
    unseen = held_out(norms, rows)
    # Real tails make the noise itself vary from batch to batch, so they get a margin.
    margin = noise_margin(norms, target)
    return Profile(
        noise_factor=max(_split_noise(points, target), 1.0) * margin,
        noise_floor=_FLOOR * margin,
        worst_tail=max(largest((points.T * norms) @ points / count) / (size + 2), 1.0),
        typical_distance=max(float(np.median(unseen)) / size, 0.01),
        far_distance=min(tail_limit(unseen) / size, 1e12),
        copy_share=copy_share,
    )


def _split_noise(points: Floats, target: Floats) -> float:
    """Judge one half of the rows by the other, and compare the excess variance with a Gaussian's."""
    count, width = points.shape
    if count < _FEWEST_SPLIT:
        return 1.0
    rng, ridge = np.random.default_rng(0), np.eye(width) - target + RIDGE * 1e-3 * np.eye(width)
    expected = np.sqrt(1 + spectral_noise(max(target.trace(), 1), 4 / count)) - 1
    factors = []
    for _ in range(_SPLITS if width <= _MOST_SPLIT_COLUMNS else 1):
        first, second = np.array_split(points[rng.permutation(count)], 2)
        reference = Moments.of(first)
        whitening = np.linalg.inv(np.linalg.cholesky(reference.covariance + ridge)).T
        batch = (second - reference.mean) @ whitening
        norms = squared_norms(batch)
        few = min(len(norms) // _ROWS_A_SPARED_IF_FEW, _MOST_SPARED_IF_FEW)
        usual = batch[norms <= np.sort(norms)[-1 - max(len(norms) // _ROWS_A_SPARED, few)]]
        excess = largest(Moments.of(usual).covariance - whitening.T @ reference.covariance @ whitening)
        factors.append(((np.sqrt(1 + max(excess, 0)) - 1) / expected) ** 2)
    return float(np.median(factors))
