"""Honest far rows differ from the rest in other columns too. Most faults strike rows of every kind."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.column import Column

_MOST_ROWS = 2000  # on each side of a comparison
_MOST_SCORE = 2.0  # so that one or two rows cannot vouch for themselves
_ERRORS = 3.0  # standard errors that are taken off a difference, to be sure of it
_SWAP_TAILS = 0.05, 0.02  # swapped values lie within these tails: of the far rows' column, and of the other


class Witnesses:
    """Compares some of a sample's rows with the others, by their normal scores in each column."""

    def __init__(self, values: Floats, columns: Sequence[Column]) -> None:
        self.values, self.columns = values, columns

    def difference(self, rows: Mask, called: Mask) -> float:
        """How far these rows surely lie from the rest in the `called` column that shows it best."""
        return float(self._differences(rows)[called].max(initial=0))

    def difference_beside(self, rows: Mask, index: int, called: Mask) -> float:
        """The same for rows that are far in one column. One that it was swapped with is no witness."""
        differences = np.where(called, self._differences(rows), 0)
        differences[index] = 0
        cells = _spaced(self.values[rows])
        others = _spaced(self.values[:, index][~rows])
        rest = Column(np.sort(others[~np.isnan(others)]))
        partner = int(differences.argmax())
        theirs, own = (np.sort(cells[~np.isnan(cells[:, at]), at]) for at in (partner, index))
        if len(theirs):
            other, (here, there) = self.columns[partner], _SWAP_TAILS
            fits_here = rest.at(here) <= Column(theirs).median <= rest.at(1 - here)
            if fits_here and other.at(there) <= Column(own).median <= other.at(1 - there):
                differences[partner] = 0
        return float(differences.max())

    def _differences(self, rows: Mask) -> Floats:
        inside, (total, count) = self._scores(self.values[rows]), self._totals
        present = np.maximum(np.count_nonzero(~np.isnan(inside), axis=0), 1)
        share = min(rows.mean(), 0.5)
        gap = np.abs(np.nansum(inside, 0) / present - total / count) / (1 - share)
        differences: Floats = gap - _ERRORS / np.sqrt(present)
        return differences

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        scores = self._scores(self.values, 4 * _MOST_ROWS)
        return np.nansum(scores, 0), np.maximum(np.count_nonzero(~np.isnan(scores), axis=0), 1)

    def _scores(self, values: Floats, most: int = _MOST_ROWS) -> Floats:
        from scipy.special import ndtri

        values = _spaced(values, most)
        ranks = [_ranks(one, cells) for one, cells in zip(self.columns, values.T, strict=True)]
        return np.where(
            np.isnan(values), np.nan, np.clip(ndtri(np.transpose(ranks)), -_MOST_SCORE, _MOST_SCORE)
        )


def _ranks(column: Column, cells: Floats) -> Floats:
    """Each cell's middle rank in the column, as a share. Searching in order is several times as fast."""
    distinct, places = np.unique(cells, return_inverse=True)
    doubled = column.ordered.searchsorted(distinct) + column.ordered.searchsorted(distinct, "right") + 1
    return (doubled / (2 * len(column) + 2))[places]


def _spaced(values: Floats, most: int = _MOST_ROWS) -> Floats:
    return values[:: len(values) // most + 1]
