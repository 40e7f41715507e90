"""Array types and the small sums that every layer shares."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]

LARGEST_LOG = 700.0  # whose exponential is still a float

# NumPy broadcasts over rows shorter than its buffer at a third of the speed, or less.
_LONG_ROW = 2**13
_FEWEST_LONG_ROWS = 4  # fewer do not repay the making of one


def by_column(operation: np.ufunc, values: Floats, row: Floats, *, in_place: bool = False) -> NDArray[Any]:
    """`operation(values, row)`. For speed, many short rows are taken as one long one."""
    joined = -(-_LONG_ROW // max(len(row), 1))
    if (
        not 0 < len(row) < _LONG_ROW
        or len(values) < _FEWEST_LONG_ROWS * joined
        or values.shape[1:] != row.shape
        or not values.flags.c_contiguous
    ):
        result: NDArray[Any] = operation(values, row, out=values if in_place else None)
        return result
    result = values if in_place else np.empty(values.shape, operation(values[:0], row).dtype)
    cut, long_row = len(values) // joined * joined, np.repeat(row[None], joined, 0).ravel()
    operation(values[:cut].reshape(-1, len(long_row)), long_row, out=result[:cut].reshape(-1, len(long_row)))
    operation(values[cut:], row, out=result[cut:])
    return result


def squared_norms(points: Floats) -> Floats:
    """Each row's squared length."""
    return np.einsum("ij,ij->i", points, points)


class Moments(NamedTuple):
    """Weighted sums over rows z: of 1, of z and of zzᵀ."""

    mass: float
    first: Floats
    second: Floats

    @classmethod
    def of(cls, points: Floats, weights: Floats | None = None) -> Moments:
        """The sums, in float64. Rows of weight 0 are not touched, so they may hold anything."""
        if weights is None:
            roots = np.ones(len(points), points.dtype)
            mass = float(len(points))
        else:
            used = np.flatnonzero(weights)
            mass = float(weights.sum(dtype=np.float64))
            points, roots = points.take(used, axis=0), np.sqrt(weights[used]).astype(points.dtype)
            partial = np.flatnonzero(roots != 1)
            points[partial] *= roots[partial, None]
        # NumPy sends a product with its own transpose to BLAS's symmetric update, at half the cost.
        return cls(mass, np.asarray(roots @ points, float), np.asarray(points.T @ points, float))

    def plus(self, other: Moments) -> Moments:
        """The sums over both sets of rows."""
        return Moments(self.mass + other.mass, self.first + other.first, self.second + other.second)

    def minus(self, other: Moments) -> Moments:
        """The sums without some of the rows."""
        return Moments(self.mass - other.mass, self.first - other.first, self.second - other.second)

    def times(self, factor: float) -> Moments:
        """These sums with every weight multiplied by a factor."""
        return Moments(factor * self.mass, factor * self.first, factor * self.second)

    def about(self, centre: Floats) -> Floats:
        """The sum of (z − centre)(z − centre)ᵀ."""
        cross = np.outer(self.first - self.mass / 2 * centre, centre)
        return self.second - cross - cross.T

    @property
    def mean(self) -> Floats:
        return self.first / self.mass

    @property
    def covariance(self) -> Floats:
        return self.about(self.mean) / self.mass
