"""Rows with gaps: which of them are used, and how one is judged on the cells that it has."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask, Moments
from irstream.model.limits import Limits, row_keys

_DRAWS = 1021  # prepared draws, of which each row gets one
_LEAST_RIDGE = 1e-3  # far below the ridge of whitening, so that a filled cell breaks no relation
# Gaps are filled and the rows measured again, for so many rounds at most, until nothing moves by so many
# standard deviations. A column with few cells settles slowly.
MOST_ROUNDS, SETTLED = 30, 0.005
_REPEATED = 3  # so many equal rows of a sample would share one draw, and be taken for a cluster
_SYSTEM_CELLS = 2**21  # bounds the memory of the systems that are solved at once
_FEW_GAPS = 12  # in a row. With more, LAPACK is quicker than eliminating in NumPy
_SHARED = 16  # so many rows with the same gaps are worth one solve of their own


class Admitted(NamedTuple):
    """The rows that are used, with NaN in every gap. `used` says which, and is None if all are."""

    values: Floats
    used: Mask | None
    blanked: Mask | None = None


@dataclass(frozen=True, eq=False)
class Admission:
    """The one rule for which rows count. A cell that is not a finite number is a gap.

    Attributes:
        keeps_gaps: Use a row that has any value. Otherwise only complete rows are used.
        blanks: Cells outside these limits become gaps, and the rest of their rows are used.
    """

    keeps_gaps: bool = False
    blanks: Limits | None = None

    def rows(self, present: Mask) -> Mask:
        """Which rows are used, from which of their cells have a value."""
        if self.keeps_gaps:  # the first column settles it for most rows
            used = np.asarray(present[:, :1].any(1))
            used[~used] = present[~used].any(1)
            return used
        gaps = np.bincount(np.flatnonzero(~present) // max(present.shape[1], 1), minlength=len(present))
        return np.asarray(gaps == 0)

    def __call__(self, values: Floats) -> Admitted:
        present, used = np.isfinite(values), None
        if not present.all():
            if not (rows := self.rows(present)).all():
                values, used = values.compress(rows, axis=0), rows
            if self.keeps_gaps and np.isinf(values).any():
                values = np.where(np.isinf(values), np.nan, values)
        if self.blanks is None:
            return Admitted(values, used)
        outside = self.blanks.outside(values)
        return Admitted(np.where(outside, np.nan, values), used, np.asarray(outside.any(1)))


@dataclass(frozen=True, eq=False)
class Filler:
    """Fills a point's gaps with a draw from what its other cells predict. Nothing filled enters a mean.

    The prediction alone would put rows with many gaps nearer to the middle, in a cluster of their own. With
    the draw, all good rows are alike. Which draw a row gets depends on its own values and nothing else.
    So equal rows would all get the same one, and those whose keys are known to be `repeated` get none.
    """

    centre: Floats
    precision: Floats
    draws: Floats
    repeated: Integers | None = None

    @classmethod
    def of(cls, centre: Floats, covariance: Floats, rows: float = np.inf) -> Filler:
        """For standardised rows with this covariance, which was measured on so many of them."""
        width = len(centre)
        precision = np.linalg.inv(covariance + (_LEAST_RIDGE + (width / rows) ** 2) * np.eye(width))
        noise = np.random.default_rng(0).standard_normal((_DRAWS, width))
        noise = np.vstack(((noise - noise.mean(0)) / noise.std(0), np.zeros(width)))
        return cls(centre, precision, noise @ np.linalg.cholesky(precision).T)

    def rescaled(self, factors: Floats) -> Filler:
        """For standardised values that are so many times as large."""
        precision = self.precision / factors / factors[:, None]
        return Filler(self.centre * factors, precision, self.draws / factors, self.repeated)

    def knowing(self, values: Floats) -> Filler:
        """For the table of which these rows are a sample."""
        keys, counts = np.unique(_keys(values[np.isnan(values).any(1)]), return_counts=True)
        repeated = keys[counts >= _REPEATED]
        return replace(self, repeated=repeated if len(repeated) else None)

    def __call__(self, standard: Floats, values: Floats | None = None) -> Floats:
        """The standardised form of some `values`, filled. Given none, the rows take the draws in turn."""
        gaps = np.isnan(standard)
        if not gaps.any():
            return standard
        if values is None:
            picks = np.arange(len(standard)) % _DRAWS
        else:
            keys = _keys(values)
            picks = ((keys >> np.uint64(32)) % np.uint64(_DRAWS)).astype(np.intp)
            if self.repeated is not None:
                picks[np.isin(keys, self.repeated)] = _DRAWS
        return predicted(standard, gaps, self.centre, self.precision, (self.draws, picks))


@np.errstate(over="ignore")
def _keys(values: Floats) -> Integers:
    return row_keys(np.fmax(values.astype(np.float32, copy=False), np.float32(-np.inf)))


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def predicted(
    points: Floats,
    gaps: Mask,
    centre: Floats,
    precision: Floats,
    draws: tuple[Floats, Integers] | None = None,
) -> Floats:
    """The points with their `gaps` set to the conditional mean. `centre` may have a row for each point.

    `draws` are noise to add, and which of its rows each point gets.
    """
    width, dtype = points.shape[1], points.dtype
    places = np.flatnonzero(gaps)
    offsets = np.subtract(points, centre, dtype=dtype, order="C")
    offsets.ravel()[places] = 0
    precision = precision.astype(dtype)
    pulls, rows = -(offsets @ precision).take(places), places // max(width, 1)
    columns, counts = places - rows * width, np.bincount(rows)
    if draws is not None:
        pulls += draws[0].take(draws[1][rows] * width + columns)
    firsts = counts.cumsum() - counts
    if (few := np.flatnonzero((counts > 0) & (counts <= _FEW_GAPS))).size:
        few = few[np.argsort(-counts[few].astype(np.int8), kind="stable")]
        having = np.bincount(counts[few])[:0:-1].cumsum()[::-1]
        nth = [firsts[few[:size]] + at for at, size in enumerate(having)]
        solved = _eliminate(precision, [columns.take(at) for at in nth], [pulls.take(at) for at in nth])
        pulls[np.concatenate(nth)] = np.concatenate(solved)
    for count in np.unique(counts[counts > _FEW_GAPS]):
        chosen = firsts[counts == count, None] + np.arange(count)
        pulls[chosen] = _solve(precision, columns[chosen], pulls[chosen])
    filled = offsets
    filled[...] = points
    filled.ravel()[places] = pulls + (centre[columns] if centre.ndim == 1 else centre[rows, columns])
    return filled


def _eliminate(precision: Floats, columns: list[Integers], pulls: list[Floats]) -> list[Floats]:
    """`_solve` for many small systems at once. LAPACK would spend its time in being called.

    The lists have the first gap of each row, then the second of those that have one, and so on. Rows with
    more gaps come first, so each array is about the first rows of the one before.
    """
    starts = [column * len(precision) for column in columns]
    lower = [
        [precision.take(starts[at] + other[: len(column)]) for other in columns[: at + 1]]
        for at, column in enumerate(columns)
    ]
    for at in reversed(range(len(columns))):
        line, size = lower[at], len(columns[at])
        for above in range(at):
            factor = line[above] / line[at]
            pulls[above][:size] -= factor * pulls[at]
            for other in range(above + 1):
                lower[above][other][:size] -= factor * line[other]
    for at, line in enumerate(lower):
        for above in range(at):
            pulls[at] -= line[above] * pulls[above][: len(pulls[at])]
        pulls[at] /= line[at]
    return pulls


def _solve(precision: Floats, columns: Integers, pulls: Floats) -> Floats:
    """For each row, solve the system that its `columns` pick from the precision matrix."""
    count = columns.shape[1]
    _, kinds, sizes = np.unique(row_keys(columns), return_inverse=True, return_counts=True)
    for kind in np.flatnonzero(sizes * count**2 >= _SHARED**3):
        rows = np.flatnonzero(kinds == kind)
        pulls[rows] = np.linalg.solve(precision[np.ix_(columns[rows[0]], columns[rows[0]])], pulls[rows].T).T
        sizes[kind] = 0
    lone = np.flatnonzero(sizes[kinds])
    for rows in np.array_split(lone, len(lone) * count**2 // _SYSTEM_CELLS + 1):
        systems = precision[columns[rows, :, None], columns[rows, None, :]]
        pulls[rows] = np.linalg.solve(systems, pulls[rows, :, None])[:, :, 0]
    return pulls


def moments_despite_gaps(standard: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of standardised rows. With gaps, they are found by filling them in turns."""
    present = ~np.isnan(standard)
    if present.all():
        moments = Moments.of(standard)
        return moments.mean, moments.covariance
    mean = np.nansum(standard, 0) / np.maximum(present.sum(0), 1)
    centred, counted = np.where(present, standard - mean, 0), present.astype(float)
    covariance = semidefinite(centred.T @ centred / np.maximum(counted.T @ counted, 1))
    for _ in range(MOST_ROUNDS):
        moments = Moments.of(Filler.of(mean, covariance, len(standard))(standard))
        move = max(np.abs(moments.mean - mean).max(), np.abs(moments.covariance - covariance).max())
        mean, covariance = moments.mean, moments.covariance
        if not move > SETTLED:
            break
    return mean, covariance


def without_nan(values: Floats, gaps: Mask) -> Floats:
    """A copy with 0 in the gaps."""
    zeroed: Floats = np.multiply(values.view(f"i{values.itemsize}"), ~gaps, order="C").view(values.dtype)
    return zeroed


def semidefinite(pairwise: Floats) -> Floats:
    """A covariance near one whose entries come from different rows, with the same variances."""
    if not np.isfinite(pairwise).all():
        return pairwise
    scale = np.sqrt(np.maximum(pairwise.diagonal(), 0))
    safe = np.where(scale > 0, scale, 1)
    values, axes = np.linalg.eigh(np.clip(pairwise / safe / safe[:, None], -1, 1))
    root = axes * np.sqrt(np.maximum(values, 0))
    root *= (scale / np.maximum(np.linalg.norm(root, axis=1), 1e-150))[:, None]
    covariance: Floats = root @ root.T
    return covariance
