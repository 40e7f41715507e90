"""The screens of one search, and what they leave of the sample."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from irstream.arrays import Floats, Mask, Moments
from irstream.estimate.working import Working
from irstream.model.rule import Cut, RowScore, Rule, Score, tiles
from irstream.solvers import Cloud

_S = TypeVar("_S", bound=Score | RowScore)
_TIE = 1e-6  # scores this close, relatively, are not cut apart
_RAMP = 1e-12  # so short that the solver's cut gives way entirely before a screen is eased at all
_ERRORS = 4  # standard errors by which a sample's count of bad rows may exceed its table's


def allowance(rows: float, whole: bool) -> float:
    """A count of rows, with room for the chance by which a sample differs from its table."""
    return rows + (0 if whole else _ERRORS * (math.sqrt(rows) + 1))


class Screened:
    """The screens so far, and the `cloud` of the sample's points that pass them all.

    Together they trim at most the share `epsilon`. Where that held them back, `wanted` is what they would
    have left, as a share of the rows. `whole` says that the sample is the whole table.
    """

    def __init__(self, working: Working, epsilon: float, whole: bool) -> None:
        self.working, self.epsilon = working, epsilon
        self.size = len(working.points)
        self.allowance = allowance(epsilon * self.size, whole)  # the full pass enforces ε itself
        self.rule = Rule(screens=(working.guard,))
        self.inside = working.distances <= working.guard.threshold
        self.wanted: Moments | None = None
        self.values = working.values[self.inside] if self.trimmed else working.values
        self.cloud = Cloud(working.points[self.inside] if self.trimmed else working.points)
        self.unscreened = self.cloud.total

    @property
    def trimmed(self) -> int:
        return self.size - int(np.count_nonzero(self.inside))

    @property
    def budget(self) -> float:
        """The rows that the solver may still trim."""
        return max(self.epsilon * self.size - self.trimmed, 0.0)

    def add(self, score: Score, threshold: float) -> bool:
        """Trim the points that score above the threshold, as far as ε allows. Says whether there were any."""
        if not math.isfinite(threshold):
            return False
        scores = score(self.cloud.points, self.cloud.norms)
        cut = self._cut(score, scores, threshold, True)
        self.rule = replace(self.rule, screens=(*self.rule.screens, cut))
        return self._keep(scores <= cut.threshold)

    def add_rows(self, score: RowScore, threshold: float, sure: bool) -> bool:
        """The same for a score of the rows' own values."""
        scores = np.concatenate([score(tile) for tile in tiles(self.values)])
        cut = self._cut(score, scores, threshold, sure)
        self.rule = replace(self.rule, row_screens=(*self.rule.row_screens, cut))
        return self._keep(scores <= cut.threshold)

    def _cut(self, score: _S, scores: Floats, threshold: float, sure: bool) -> Cut[_S]:
        beyond = int(np.count_nonzero(scores > threshold))
        room = min(max(int(self.allowance + 1e-9) - self.trimmed, 0), len(scores) - 1)
        if beyond > room:
            if sure and self.wanted is None and 2 * beyond < len(scores):
                self.wanted = self.cloud.moments((scores <= threshold).astype(float)).times(1 / self.size)
            last = np.sort(scores)[-1 - room]
            clear = last + _TIE * (abs(last) + 1)
            threshold = (last + scores[scores > clear].min()) / 2 if scores.max() > clear else clear
        return Cut(score, threshold, _RAMP * (abs(threshold) + 1))

    def _keep(self, kept: Mask) -> bool:
        if kept.all():
            return False
        self.inside[self.inside.copy()] = kept
        self.values, self.cloud = self.values[kept], self.cloud.only(kept)
        return True
