"""The directions in which rows vary together, by subspace iteration from a random start.

Every step reads all rows. Directions found on a sample would set its rows apart from the others, since among
so many columns each row is a direction of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, squared_norms
from irstream.estimate.questions import Asking
from irstream.estimate.survey import Survey
from irstream.estimate.wide.units import Units, tiles
from irstream.table.rows import Cells

# Every block's result has a number for each column and direction, which bounds the directions.
_BASIS_CELLS, _FEWEST, _MOST = 2**22, 16, 128
_ROWS_PER_DIRECTION = 5  # with fewer, the directions would fit single rows
_MOST_STEPS = 6  # each is a read
_WORST_SHARE = 0.3  # of bad rows, that the steps allow for: the more they are, the less they need stand out
_CLEAR = 1.1  # times what chance gives. Nearer to 1, single noisy rows pass for patterns
_SETTLED = 0.95  # the share of each pattern that the step before must have found
_LEAST_NOISE = 0.02  # of a column's variance. Less is within the error of what the patterns explain
_ROUNDING = 1e-12  # a square that is smaller, relatively, is only the rounding of float32
_COLUMNS_AT_ONCE = 8192  # that are copied as float64
_NEW_IN_BASIS, _NEW_PATTERN = 1e-4, 0.1  # how much of a direction must be new, for it to join each


class Patterns(NamedTuple):
    """Orthonormal `directions`, one a row, and each column's variance that they leave unexplained."""

    units: Units
    directions: Floats
    unexplained: Floats


class Products(NamedTuple):
    """Sums over rows z with coordinates c in a basis.

    `image` is Σ czᵀ, and `columns` holds each column's Σ 1, Σ z and Σ z². `drawn` has c, ‖z‖² and the
    peak for a sample of the rows.
    """

    image: Floats
    columns: Floats
    drawn: Floats


@dataclass(frozen=True, eq=False)
class Multiply:
    """Multiplies a basis, one direction a row, by the rows' covariance, which is never formed."""

    units: Units
    basis: Floats
    survey: Survey
    label = "patterns"

    def block(self, cells: Cells, start: int) -> Products:
        found = reduce(self.merge, map(self._tile, tiles(cells.values)))
        return found._replace(drawn=found.drawn[self.survey.drawn(start, len(cells.values))])

    def merge(self, left: Products, right: Products) -> Products:
        return Products(
            left.image + right.image, left.columns + right.columns, np.vstack((left.drawn, right.drawn))
        )

    def _tile(self, values: Floats) -> Products:
        cells, gaps, peaks = self.units(values)
        coordinates, columns = cells @ self.basis.T, np.empty((3, cells.shape[1]))
        columns[0] = len(cells) if gaps is None else len(cells) - gaps.sum(0, dtype=np.int32)
        columns[1:] = np.ones(len(cells), np.float32) @ cells, np.einsum("ij,ij->j", cells, cells)
        return Products(
            coordinates.T @ cells, columns, np.column_stack((coordinates, squared_norms(cells), peaks))
        )


def find_patterns(
    units: Units, rows: int, held: bool, survey: Survey
) -> Asking[tuple[Patterns, Floats | None]]:
    """The patterns of a table of so many rows. More steps are made if it is `held`, and so free to read.

    Where the last step changed little and met no gap, it has measured the survey's rows too. They are then
    given as in `Products.drawn`, along the patterns, which spares a read.
    """
    width = len(units.measured)
    count = max(min(max(_BASIS_CELLS // width, _FEWEST), _MOST, rows // _ROWS_PER_DIRECTION), 1)
    basis = np.random.default_rng(survey.seed).standard_normal((count, width), np.float32)
    products: Products = yield Multiply(units, basis, survey)
    mean, squares = products.columns[1:] / np.maximum(products.columns[0], 1)
    rough, units = units, units.refined(mean, squares - mean**2)
    products = products._replace(
        image=products.image * (rough.frame.scale / units.frame.scale).astype(np.float32)
    )
    # A fault that is spread thinly over all columns is too common to be left to chance.
    level = (squares >= min(squares.max(), _ROUNDING)).astype(np.float32)
    level /= math.sqrt(level.sum())
    for _ in range((_MOST_STEPS if held else _steps(rows, width, count)) - 1):
        basis = _with(_orthonormal(products.image, count), level, _NEW_IN_BASIS)
        products = yield Multiply(units, basis, survey)
    shared, unexplained = _shared(basis, products, rows)
    within = _products(shared, basis)
    settled = (squared_norms(within) > _SETTLED).all() and products.columns[0].min() == survey.size
    if settled and len(shared):
        left, _, right = np.linalg.svd(within, full_matrices=False)
        shared = (left @ right).astype(np.float32) @ basis
    directions = _with(shared, level, _NEW_PATTERN)
    patterns = Patterns(units, directions, unexplained)
    if not settled:
        return patterns, None
    places = products.drawn[:, :-2] @ _products(basis, directions)
    return patterns, np.column_stack((places, products.drawn[:, -2:]))


def _with(basis: Floats, direction: Floats, least: float) -> Floats:
    """The basis with one more unit vector, unless less than so much of that lies outside it."""
    for _ in range(2):
        direction = direction - (basis @ direction) @ basis
    outside = np.linalg.norm(direction)
    return np.vstack((basis, direction / outside)) if outside > least else basis


def _steps(rows: int, width: int, count: int) -> int:
    """Enough to find a direction in which bad rows can move the mean by as much as its own noise."""
    noise = width / rows
    gain = 1 + noise / _WORST_SHARE / (1 + noise)
    return min(max(math.ceil(math.log(min(rows, width) / count) / (2 * math.log(gain))), 2), _MOST_STEPS)


def _orthonormal(vectors: Floats, most: int) -> Floats:
    """A basis of the `most` strongest directions of the rows' span, less those that are only rounding."""
    for _ in range(2):  # the second round mends what the first loses in the weakest directions
        sizes, axes = np.linalg.eigh(_products(vectors, vectors))
        real = np.flatnonzero(sizes > _ROUNDING * sizes.max(initial=0))[-most:]
        vectors = (axes[:, real] / np.sqrt(sizes[real])).T.astype(np.float32) @ vectors
    return vectors


def _products(left: Floats, right: Floats) -> Floats:
    """left @ right.T in float64, with no float64 copy of either."""
    parts = (slice(start, start + _COLUMNS_AT_ONCE) for start in range(0, left.shape[1], _COLUMNS_AT_ONCE))
    return np.sum([left[:, part].astype(float) @ right[:, part].astype(float).T for part in parts], axis=0)


def _shared(basis: Floats, products: Products, rows: int) -> tuple[Floats, Floats]:
    """The directions that vary more than the rows along them would if they were unrelated.

    The others are noise, or single rows. Neither can move the mean by more than its own noise does, unless
    the rows are far out, which their residues show. Also gives each column's variance that is left.
    """
    within, axes = np.linalg.eigh(_products(basis, products.image))
    real = within > math.sqrt(_ROUNDING) * within.max(initial=0)
    # Nyström's approximation, which gains half a step on the basis itself.
    root = axes[:, real] / np.sqrt(within[real])
    sums, turn = np.linalg.eigh(root.T @ _products(products.image, products.image) @ root)
    sums, mixing = sums[::-1], root @ turn[:, ::-1]
    vectors = (mixing / np.sqrt(sums)).T.astype(np.float32) @ products.image
    shares, lengths = np.square(products.drawn[:, :-2] @ mixing).T, products.drawn[:, -2]
    own = (products.columns[2] / np.maximum(products.columns[0], 1)).astype(np.float32)
    noise, clear = own, np.zeros(len(sums), bool)
    for at, share in enumerate(shares):
        varying = noise.sum() ** 2 / np.square(noise).sum()  # as if they were equally noisy
        clear[at] = sums[at] * share.sum() > _CLEAR * (1 + math.sqrt(rows / varying)) ** 2 * (share @ lengths)
        if clear[at]:  # a pattern is no part of the noise against which weaker ones are held
            lengths = np.maximum(lengths - share * sums[at], math.sqrt(_ROUNDING) * lengths)
            noise = np.maximum(noise - float(sums[at] / rows) * np.square(vectors[at]), _LEAST_NOISE * own)
    return vectors[clear], noise
