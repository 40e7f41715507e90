"""How suspect a row is, whether to flag it, and why."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from irstream.arrays import Floats, Integers, Mask, squared_norms
from irstream.model.blame import RARE, Blame, by_relation, ranked
from irstream.model.frame import Frame
from irstream.model.gaps import Admission, Admitted
from irstream.model.limits import Copies, Limits
from irstream.model.populations import Populations
from irstream.model.regions import Regions
from irstream.model.rule import Quadratic, Rule, tiles, weights_from
from irstream.model.tails import EXCESS_DIRECTIONS
from irstream.solvers.spectrum import leading

_FARTHEST = 1e30  # standard deviations, beyond which squares would overflow
_NAMED = 3  # columns in a reason
# A score's shares of the distance in the one cloud, and to the nearest population with and without the
# columns' relations. benchmarks/accuracy.py shows how they rank labelled rows.
_SHARES = (0.15, 0.25, 0.6)
_TYPICAL = 0.4  # the distance to a population is in units of that which this share of the trusted rows reach


class Judgement(NamedTuple):
    """For each row: its weight from 0 to 1, its score, and whether it is flagged.

    A row that is skipped has weight 0 and score NaN, and is not flagged.
    """

    weights: Floats
    scores: Floats
    flagged: Mask


class RowJudge(Protocol):
    """What it takes to score and to clean a table of any width."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def admission(self) -> Admission: ...

    def __call__(self, values: Floats, *, ranks_kept: bool = True) -> Judgement: ...

    def reasons(self, values: Floats) -> list[str]: ...

    def explain(self, values: Floats) -> tuple[Blame, list[str]]: ...


@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures how far a row is from the good rows, in a frame that need not be the rule's."""

    frame: Frame
    centre: Floats
    whitening: Floats
    excess: Quadratic
    populations: Populations | None

    @classmethod
    def build(
        cls,
        frame: Frame,
        centre: Floats,
        shape: Floats,
        excess: Floats,
        populations: Populations | None = None,
    ) -> Gauge:
        """From the good rows' `shape`, a regular covariance, and the `excess` of all rows over them.

        The excess is in multiples of its noise. It counts only as far as it stands out.
        """
        values, vectors = leading(excess, EXCESS_DIRECTIONS)
        gains = np.maximum(values - 1, 0)
        gains /= max(gains.sum(), 1)
        gains /= np.einsum("ij,ij->j", vectors, shape @ vectors)
        whitening = np.linalg.inv(np.linalg.cholesky(shape)).T
        return cls(frame, centre, whitening, Quadratic(centre, vectors, gains / 2, 0.0), populations)

    def __call__(self, values: Floats) -> Floats:
        """Squared distances, which are about 1 for a good row."""
        points, norms = self.frame.points_and_norms(values)
        white = (points - self.centre.astype(points.dtype)) @ self.whitening.astype(points.dtype)
        squares: Floats = squared_norms(white) / max(len(self.centre), 1) + self.excess(points, norms)
        if self.populations is None:
            return squares
        apart = self.populations(values) / max(self.populations.level(_TYPICAL), 1e-3)
        return np.dot(_SHARES, (squares, apart, self.populations.plain_distances(values)))

    def offsets(self, values: Floats) -> tuple[Floats, Floats]:
        """Standardised rows less the centre, and the good rows' precision matrix in those units."""
        mixing = np.eye(len(self.centre)) if self.frame.whitening is None else self.frame.whitening
        root = mixing @ self.whitening
        standard = np.clip(self.frame.standardise(values), -_FARTHEST, _FARTHEST)
        return standard - np.linalg.solve(mixing.T, self.centre), root @ root.T


@dataclass(frozen=True, eq=False)
class Judge:
    """Judges rows of the fitted columns. It is small and picklable, so that workers can run it."""

    columns: tuple[str, ...]
    admission: Admission
    units: Frame
    frame: Frame
    rule: Rule
    limits: Limits
    gauge: Gauge
    regions: Regions | None = None

    def __call__(self, values: Floats, *, ranks_kept: bool = True) -> Judgement:
        """Judge a block. Unless it `ranks_kept` rows, which costs the most, their scores are only below 1."""
        parts = [self._tile(tile, ranks_kept) for tile in tiles(values)]
        return Judgement(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def flags(self, values: Floats) -> Mask:
        """The flags alone, at less cost."""
        parts = (self.admission(tile) for tile in tiles(values))
        return np.concatenate([_spread(self._weigh(rows)[1], rows.used, False) for rows in parts])

    @np.errstate(over="ignore", invalid="ignore")
    def flagged_scores(self, values: Floats) -> Floats:
        """The scores alone, of rows that are known to be flagged."""
        squares = np.concatenate([self._squares(self.admission(tile).values, tile) for tile in tiles(values)])
        return 1 + np.sqrt(np.fmin(squares, _FARTHEST**2))

    @np.errstate(over="ignore", invalid="ignore")
    def _tile(self, values: Floats, ranks_kept: bool) -> Judgement:
        rows = self.admission(values)
        weights, flagged = self._weigh(rows)
        places = np.arange(len(values)) if rows.used is None else np.flatnonzero(rows.used)
        if ranks_kept:
            squares = self._squares(rows.values, values if rows.used is None else values.take(places, axis=0))
        else:
            squares = np.zeros(len(flagged))
            if flagged.any():
                squares[flagged] = self._squares(rows.values[flagged], values[places[flagged]])
        distance = np.sqrt(np.fmin(squares, _FARTHEST**2))
        scores = np.where(flagged, 1 + distance, np.minimum(distance / (1 + distance), 1 - 1e-9))
        return Judgement(
            _spread(weights, rows.used, 0),
            _spread(scores, rows.used, np.nan),
            _spread(flagged, rows.used, False),
        )

    def _squares(self, admitted: Floats, given: Floats) -> Floats:
        """Squared distances. The limits see the cells as they were `given`, before any became a gap."""
        squares = self.gauge(admitted)
        if not self.limits:
            return squares
        beyond = self.limits(given)
        return squares + np.where(beyond > 0, np.expm1(beyond), 0) ** 2

    def _weigh(self, rows: Admitted) -> tuple[Floats, Mask]:
        weights = weights_from(
            self.rule.severities(rows.values, *self.frame.points_and_norms(rows.values))[0]
        )
        return weights, (weights < 0.5) if rows.blanked is None else (weights < 0.5) | rows.blanked

    @np.errstate(over="ignore", invalid="ignore")
    def blame(self, values: Floats) -> Blame:
        """The columns to blame in some flagged rows: first by each cell's own rarity, then by relations."""
        values = np.where(np.isfinite(values), values, np.nan).astype(float)
        sizes, frame = np.clip(self.units.standardise(values), -_FARTHEST, _FARTHEST), self.gauge.frame
        among = np.arange(values.shape[1]) if frame.active is None else frame.active
        offsets, precision = self.gauge.offsets(values)
        rare = self.limits.outside(values)
        # A column that has limits has a standard of its own for what is rare.
        limitless = np.isinf(self.limits.low) | np.isinf(self.limits.high)
        rare[:, among] |= (np.abs(offsets) > RARE) & limitless[among] & (np.abs(sizes[:, among]) > RARE)
        related, blamed = np.zeros(values.shape), np.asarray(rare.any(1))
        excused = rare[:, among] | np.isnan(offsets)
        if frame.scales is not None:
            excused |= frame.scales.level[among]
        related[:, among] = by_relation(offsets, excused, precision, blamed)
        copied = np.zeros(len(values), bool)
        for screen in self.rule.row_screens:
            if isinstance(screen.score, Copies):
                copied |= (screen.score(values) > 0) & ~blamed
        return ranked(np.where(rare, sizes, 0), related, copied)

    def reasons(self, values: Floats) -> list[str]:
        """One plain phrase for each of some flagged rows, such as "price too high (+8.1 sd)"."""
        return [reason for tile in tiles(values) for reason in self.explain(tile)[1]]

    def explain(self, values: Floats) -> tuple[Blame, list[str]]:
        """The blame and the reasons together. On a grid, a reason names the region if there is one."""
        blame = self.blame(values)
        named = slice(min(np.count_nonzero((blame.columns >= 0).any(0)), _NAMED + 1))
        reasons = cells_in_words(self.columns, blame.columns[:, named], blame.deviations[:, named])
        reasons[blame.copied] = "one of many copies of the same row"
        if self.regions is not None:
            for row in np.flatnonzero(~blame.copied):
                if region := self.regions(values[row]).region:
                    reasons[row] = region.reason
        return blame, reasons.tolist()


def cells_in_words(names: Sequence[str], columns: Integers, deviations: Floats) -> NDArray[np.object_]:
    """The first few cells to blame in each row. The column −1 is none. Equal words are spelled only once."""
    texts, counts = np.full(len(columns), "", object), np.zeros(len(columns), int)
    for column, sizes in zip(columns.T, deviations.T, strict=True):
        counts += column >= 0
        rows = np.flatnonzero((column >= 0) & (counts <= _NAMED))
        texts[rows[counts[rows] > 1]] += "; "
        texts[rows] += _spelled(column[rows], lambda at: f"{names[at]} too ") + _spelled(
            sizes[rows], lambda size: f"{'high' if size > 0 else 'low'} ({size:+.3g} sd)"
        )
    texts[counts > _NAMED] += "; and other columns"
    return texts


def _spelled(numbers: NDArray[Any], spell: Callable[[Any], str]) -> NDArray[np.object_]:
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([spell(number) for number in distinct.tolist()], object)[places]


def _spread(results: NDArray[Any], used: Mask | None, skipped: float) -> NDArray[Any]:
    """The used rows' results among those of all rows."""
    if used is None:
        return results
    spread = np.full(len(used), skipped, results.dtype)
    spread[used] = results
    return spread
