"""What a batch teaches, and what the first batch of all is held to."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.checking.expectation import Band, Expectation
from irstream.checking.learning.forecast import Moment
from irstream.checking.learning.learned import Learned, learning_note
from irstream.checking.learning.lesson import Lesson, figures_of
from irstream.checking.learning.shape import Shape
from irstream.checking.learning.trusting import flags, trusted
from irstream.estimate.sample import Sample
from irstream.model.roles import ANGLE, having
from irstream.model.streaks import Streaks
from irstream.model.variation import Course


class Seen(NamedTuple):
    """A batch of `size` rows: its sample, the flagged among those, and its streaks that are not frozen."""

    sample: Sample
    flagged: Mask
    streaks: Streaks
    size: int
    named: bool
    roles: dict[str, str]
    empty_columns: tuple[str, ...] = ()

    @property
    def gaps(self) -> Floats:
        return np.array([self.sample.missing.get(name, 0) for name in self.sample.columns]) / self.size

    def vouched_for(self) -> Seen:
        """The batch as it would be if the user trusted it."""
        values = self.sample.values
        if not Lesson.can_summarise(values):
            return self
        return self._replace(flagged=flags(values, self.roles, trusted(values, self.roles)))

    def lesson(self, moment: Moment) -> Lesson | None:
        """None if its good rows cannot be summarised."""
        good, columns = self.sample.values[~self.flagged], self.sample.columns
        if not Lesson.can_summarise(good):
            return None
        roles = tuple(self.roles.values())
        return Lesson(
            moment,
            columns,
            self.named,
            self.empty_columns,
            self.size,
            roles,
            float(self.flagged.mean()),
            figures_of(good, self.gaps),
            Shape.of(good),
            self.streaks.records(len(columns)),
            Course.of(good, having(roles, ANGLE)),
        )

    def own_standard(self, moment: Moment) -> Learned:
        """With no past run, a batch is held to its own rows, less those that are plainly bad."""
        baseline = trusted(self.sample.values[~self.flagged], self.roles)
        baseline = replace(baseline, named=self.named, empty_columns=self.empty_columns, epsilon=0.0)
        expected = replace(
            Expectation.of_baseline(baseline, self.size),
            gaps=Band.exact(self.gaps),
            learning=True,
            settled=False,
            relations=False,
        )
        return Learned(baseline, expected, learning_note([moment]))
