"""`Batch`: what a finding is given to look at."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.checking.displacing import displaced_stretches
from irstream.checking.expectation import Expectation
from irstream.checking.freezing import frozen_streaks
from irstream.checking.levels import Levels
from irstream.checking.locating import Located
from irstream.checking.movement import Movement
from irstream.estimate.result import Estimate, model_of
from irstream.estimate.sample import Sample
from irstream.estimate.scan import Scanned
from irstream.model.baseline import Baseline
from irstream.model.roles import MEASUREMENT
from irstream.model.shape import Shape
from irstream.model.streaks import Streaks


@dataclass(frozen=True, eq=False)
class Batch:
    """An estimated batch beside its baseline. All have the same columns.

    Attributes:
        sample: The rows that the coordinator holds.
        flags: Which of those are flagged.
        estimate: That of all rows.
        baseline: The trusted rows' summary.
        expectation: How ordinary batches vary.
        scanned: What the order of all rows shows.
        positions: Gives the table's positions of some rows, which are counted from the batch's first.
        levels: Those of each kind of finding.
        locate: Finds the flagged rows. Ask `located`, which does so once.
    """

    sample: Sample
    flags: Mask
    estimate: Estimate
    baseline: Baseline
    expectation: Expectation
    scanned: Scanned
    positions: Callable[[Integers], Integers]
    levels: Mapping[str, Levels]
    locate: Callable[[], Located]

    @property
    def rescaled(self) -> bool:
        """Whether all rows have changed their spread, so that they were judged by their own."""
        return model_of(self.estimate).rescaled

    @cached_property
    def shape(self) -> Shape:
        """The cloud that the rows were matched to."""
        shape = model_of(self.estimate).shape
        assert shape is not None
        return shape

    @cached_property
    def distances(self) -> Floats:
        """The sample's squared distances in that cloud, from the middle of its good rows."""
        model = model_of(self.estimate)
        scaled = model.scaled(model.admission(self.sample.values).values)
        good = scaled[~self.flags]
        return self.shape.distances(scaled, good.mean(0) if len(good) else model.frame.anchor)

    @cached_property
    def good(self) -> Floats:
        """The sample's rows that are not flagged."""
        return self.sample.values[~self.flags]

    @cached_property
    def flagged(self) -> Floats:
        """The sample's flagged rows."""
        return self.sample.values[self.flags]

    @cached_property
    def frozen(self) -> Streaks:
        """The streaks of one value that are too long, longest first."""
        return frozen_streaks(self.scanned, self.expectation, self.sample.values)

    @cached_property
    def displaced(self) -> Streaks:
        """The sample's stretches that jump away and back, longest first."""
        values, leaps = self.sample.values, self.expectation.leaps
        sound = np.where(model_of(self.estimate).bad.outside(values), np.nan, values)
        return displaced_stretches(
            sound, leaps * (self.movement.having(MEASUREMENT) & self.expectation.settled)
        )

    @cached_property
    def sound(self) -> Mask:
        """The columns whose mean and spread can be believed: frozen and displaced rows are seldom flagged."""
        width, frozen, displaced = len(self.sample.columns), self.frozen, self.displaced
        shares = np.bincount(frozen.columns, frozen.lengths, width) / self.scanned.size
        shares += np.bincount(displaced.columns, displaced.lengths, width) / len(self.flags)
        return shares < self.levels["contamination"].fail

    def offsets(self, sampled: Integers) -> Integers:
        """How far into the batch some of the sample's rows lie, or about so: they were drawn evenly."""
        return sampled * self.scanned.size // len(self.flags)

    def places(self, sampled: Integers) -> Integers:
        """Their positions in the table."""
        return self.positions(self.offsets(sampled))

    @cached_property
    def movement(self) -> Movement:
        """How the good rows differ from the baseline's."""
        return Movement(self.estimate, self.baseline, self.expectation, self.good)

    @cached_property
    def located(self) -> Located:
        """Where the flagged rows sit. It may cost a read."""
        return self.locate()
