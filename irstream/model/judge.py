"""How suspect a row is, whether to flag it, and which columns are to blame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask, squared_norms
from irstream.model.rule import Frame, Likeness, Quadratic, Rule, tiles, weights_from
from irstream.solvers.spectrum import leading

BLAMED = 3
_FURTHER_BLAME = 3.5  # standard deviations, for any column after the first
_FARTHEST = 1e30


class Judgement(NamedTuple):
    """For each row: its weight from 0 to 1, its score, and whether it is flagged.

    An incomplete row has weight 0 and score NaN, and is not flagged.
    """

    weights: Floats
    scores: Floats
    flagged: Mask


class Blame(NamedTuple):
    """For each row, up to `BLAMED` columns, most to blame first, and how far off each is.

    `deviations` is signed, in standard deviations from what the row's other columns predict. Unused places
    hold column −1. `copied` marks rows that are flagged as repeats of one row.
    """

    columns: Integers
    deviations: Floats
    copied: Mask


@dataclass(frozen=True, eq=False)
class Judge:
    """Judges rows of the fitted columns. It is small and picklable, so that workers can run it."""

    columns: tuple[str, ...]
    frame: Frame
    rule: Rule
    centre: Floats
    whitening: Floats
    excess: Quadratic

    @classmethod
    def build(
        cls, columns: tuple[str, ...], frame: Frame, rule: Rule, centre: Floats, shape: Floats, excess: Floats
    ) -> Judge:
        """From the good rows' `shape`, a regular covariance, and the `excess` of all rows over them.

        The excess is in multiples of its noise. It counts in the score only as far as it stands out.
        """
        values, vectors = leading(excess, 12)
        gains = np.maximum(values - 1, 0)
        gains /= max(gains.sum(), 1)
        gains /= np.einsum("ij,ij->j", vectors, shape @ vectors)
        whitening = np.linalg.inv(np.linalg.cholesky(shape)).T
        return cls(columns, frame, rule, centre, whitening, Quadratic(centre, vectors, gains / 2, 0.0))

    def __call__(self, values: Floats) -> Judgement:
        """Judge a block."""
        parts = [self._tile(tile) for tile in tiles(values)]
        return Judgement(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @np.errstate(over="ignore", invalid="ignore")
    def _tile(self, values: Floats) -> Judgement:
        points = self.frame.points(values)
        norms = squared_norms(points)
        complete = np.isfinite(norms)
        if self.frame.active is not None or not complete.all():
            complete = np.asarray(np.isfinite(values).all(1))
            if points.dtype == np.float32 and not np.isfinite(norms[complete]).all():
                return self._tile(values.astype(float))
        weights = np.where(complete, weights_from(self.rule.severities(points, norms)[0]), 0)
        white = (points - self.centre.astype(points.dtype)) @ self.whitening.astype(points.dtype)
        squares = squared_norms(white) / len(self.centre) + self.excess(points, norms)
        distance = np.sqrt(np.fmin(squares, _FARTHEST**2))
        flagged = complete & (weights < 0.5)
        scores = np.where(flagged, 1 + distance, np.minimum(distance / (1 + distance), 1 - 1e-9))
        return Judgement(weights, np.where(complete, scores, np.nan), flagged)

    def blame(self, values: Floats) -> Blame:
        """The columns to blame in some complete rows.

        The first is the one that the others predict worst. It is then set aside, and so on.
        """
        count, frame = len(values), self.frame
        mixing = np.eye(len(self.centre)) if frame.whitening is None else frame.whitening
        root = mixing @ self.whitening
        precision = root @ root.T
        with np.errstate(over="ignore", invalid="ignore"):
            standard = np.clip(frame.standardise(values.astype(float)), -_FARTHEST, _FARTHEST)
        pulls = (standard @ mixing - self.centre) @ self.whitening @ root.T
        certainty = np.tile(precision.diagonal(), (count, 1))
        columns, deviations = np.full((count, BLAMED), -1), np.zeros((count, BLAMED))
        rows, going = np.arange(count), np.ones(count, bool)
        removed: list[tuple[Integers, Floats]] = []
        for place in range(min(BLAMED, len(precision))):
            off = pulls / np.sqrt(np.maximum(certainty, 1e-9 * precision.diagonal()))
            for earlier, _ in removed:
                off[rows, earlier] = 0
            worst = np.abs(off).argmax(1)
            size = off[rows, worst]
            if place:  # what is left of a gross first error is rounding
                going &= np.abs(size) >= np.maximum(_FURTHER_BLAME, 1e-9 * np.abs(deviations[:, 0]))
            columns[going, place] = (worst if frame.active is None else frame.active[worst])[going]
            deviations[going, place] = size[going]
            link = precision[worst] - sum(other * other[rows, worst, None] for _, other in removed)
            link /= np.sqrt(np.maximum(link[rows, worst, None], 1e-300))
            pulls, certainty = pulls - link * size[:, None], certainty - link**2
            removed.append((worst, link))
        return Blame(columns, deviations, self._copied(standard @ mixing))

    def reasons(self, values: Floats) -> list[str]:
        """One plain phrase for each of some flagged rows, such as "price too high (+8.1 sd)"."""
        reasons = []
        for tile in tiles(values):
            for columns, deviations, copied in zip(*self.blame(tile), strict=True):
                parts = [
                    f"{self.columns[column]} too {'high' if size > 0 else 'low'} ({size:+.3g} sd)"
                    for column, size in zip(columns, deviations, strict=True)
                    if column >= 0
                ]
                reasons.append("one of many copies of the same row" if copied else "; ".join(parts))
        return reasons

    def _copied(self, points: Floats) -> Mask:
        copied = np.zeros(len(points), bool)
        for screen in self.rule.screens:
            if isinstance(screen.score, Likeness):
                copied |= screen.score(points, squared_norms(points)) > screen.threshold
        return copied
