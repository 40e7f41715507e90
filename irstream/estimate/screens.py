"""Screens: hard cuts that trim rows which are plainly apart, before the solver weighs the rest."""

from __future__ import annotations

import math

import numpy as np

from irstream.arrays import Floats, Moments
from irstream.estimate.working import Model
from irstream.model.rule import Cut, Score
from irstream.solvers import Cloud

_TIE = 1e-6
_RAMP = 1e-12  # so short that the solver's cut gives way entirely before a screen is eased at all


class Screens:
    """The screens so far, and the `cloud` of the sample's points that pass them all.

    Together they trim at most the share `epsilon`. Where that held them back, `wanted` is what they would
    have left, as a share of the rows. `whole` says that the sample is the whole table.
    """

    def __init__(self, model: Model, epsilon: float, whole: bool) -> None:
        self.model, self.epsilon = model, epsilon
        self.size = len(model.points)
        # A sample can hold more than its share of the bad rows. The full pass enforces ε itself.
        self.allowance = epsilon * self.size + (0 if whole else 4 * math.sqrt(epsilon * self.size) + 4)
        self.cuts: list[Cut[Score]] = [model.guard]
        self.inside = model.distances <= model.guard.threshold
        self.wanted: Moments | None = None
        self.cloud = Cloud(model.points[self.inside] if self.trimmed else model.points)
        self.unscreened = self.cloud.total

    @property
    def trimmed(self) -> int:
        return self.size - int(np.count_nonzero(self.inside))

    @property
    def budget(self) -> float:
        """The rows that the solver may still trim."""
        return max(self.epsilon * self.size - self.trimmed, 0.0)

    def scores(self, score: Score) -> Floats:
        """The scores of the points that have passed so far."""
        return score(self.cloud.points, self.cloud.norms)

    def add(self, score: Score, threshold: float) -> bool:
        """Trim the points that score above the threshold, as far as ε allows. Says whether there were any."""
        if not math.isfinite(threshold):
            return False
        scores = self.scores(score)
        beyond = int(np.count_nonzero(scores > threshold))
        room = min(max(int(self.allowance + 1e-9) - self.trimmed, 0), len(scores) - 1)
        if beyond > room:
            if self.wanted is None and 2 * beyond < len(scores):
                self.wanted = self.cloud.moments((scores <= threshold).astype(float)).times(1 / self.size)
            last = np.sort(scores)[-1 - room]
            clear = last + _TIE * (abs(last) + 1)
            threshold = (last + scores[scores > clear].min()) / 2 if scores.max() > clear else clear
        self.cuts.append(Cut(score, threshold, _RAMP * (abs(threshold) + 1)))
        kept = scores <= threshold
        if kept.all():
            return False
        self.inside[self.inside.copy()] = kept
        self.cloud = self.cloud.only(kept)
        return True
