"""Honest far rows differ from the rest in other columns too. Most faults strike rows of every kind."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irstream.arrays import Floats, Integers, Mask
from irstream.model.column import Column, columns_of
from irstream.model.gaps import without_nan

_MOST_ROWS = 2000  # on each side of a comparison
_MOST_SCORE = 2.0  # so that one or two rows cannot vouch for themselves
_ERRORS = 3.0  # standard errors that are taken off a difference, to be sure of it
_SWAP_TAILS = 0.05, 0.02  # swapped values lie within these tails: of the far rows' column, and of the other
_PLAIN_SWAP = 0.75  # a difference, in standard deviations, that related columns seldom show alone


class Testimony(NamedTuple):
    """How far some rows surely lie from the rest, and whether they plainly hold another column's values."""

    difference: float
    swapped: bool


class Witnesses:
    """Compares some of a sample's rows with the others, by their normal scores in each column."""

    def __init__(self, values: Floats, columns: Sequence[Column]) -> None:
        self.values, self.columns = values, columns

    def difference(self, rows: Mask, called: Mask) -> float:
        """How far these rows surely lie from the rest in the `called` column that shows it best."""
        return float(self._differences(rows)[called].max(initial=0))

    def beside(self, rows: Mask, index: int, called: Mask) -> Testimony:
        """The same for rows that are far in one column. One that it was swapped with is no witness."""
        differences = np.where(called, self._differences(rows), 0)
        differences[index] = 0
        places = _spaced(np.flatnonzero(rows))
        (rest,) = columns_of(_spaced(self.values[:, index][~rows])[:, None])
        partner, swapped = int(differences.argmax()), False
        theirs, own = columns_of(self.values[places[:, None], [partner, index]])
        if len(theirs):
            other, (here, there) = self.columns[partner], _SWAP_TAILS
            fits_here = rest.at(here) <= theirs.median <= rest.at(1 - here)
            if fits_here and other.at(there) <= own.median <= other.at(1 - there):
                swapped = differences[partner] > _PLAIN_SWAP and not rest.at(0) <= other.median <= rest.at(1)
                differences[partner] = 0
        return Testimony(float(differences.max()), bool(swapped))

    def _differences(self, rows: Mask) -> Floats:
        mean, present = _means(self._scores[_spaced(np.flatnonzero(rows))])
        gap = np.abs(mean - self._usual) / (1 - min(rows.mean(), 0.5))
        differences: Floats = gap - _ERRORS / np.sqrt(present)
        return differences

    @cached_property
    def _usual(self) -> Floats:
        return _means(_spaced(self._scores, 4 * _MOST_ROWS))[0]

    @cached_property
    def _scores(self) -> Floats:
        """Of all cells, once: every column asks about its far rows, so a wide table asks very often."""
        from scipy.special import ndtri

        scores = np.empty(self.values.shape, np.float32)
        for index, column in enumerate(self.columns):
            distinct, places = np.unique(self.values[:, index], return_inverse=True)
            own = np.clip(ndtri(_ranks(column, distinct)), -_MOST_SCORE, _MOST_SCORE)
            scores[:, index] = np.where(np.isnan(distinct), np.nan, own)[places]
        return scores


def _ranks(column: Column, cells: Floats) -> Floats:
    """Each cell's middle rank in the column, as a share."""
    doubled = column.ordered.searchsorted(cells) + column.ordered.searchsorted(cells, "right") + 1
    return doubled / (2 * len(column) + 2)


def _means(scores: Floats) -> tuple[Floats, Integers]:
    """Each column's, and of how many cells."""
    gaps = np.isnan(scores)
    present = np.maximum(len(scores) - gaps.sum(0), 1)
    return without_nan(scores, gaps).sum(0, dtype=float) / present, present


def _spaced(values: NDArray[Any], most: int = _MOST_ROWS) -> NDArray[Any]:
    return values[:: len(values) // most + 1]
