"""`Batch`: what a finding is given to look at."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from irstream.arrays import Floats, Mask
from irstream.checking.levels import Levels
from irstream.checking.locating import Located
from irstream.checking.movement import Movement
from irstream.estimate.result import Estimate
from irstream.estimate.sample import Sample
from irstream.model.baseline import Baseline


@dataclass(frozen=True, eq=False)
class Batch:
    """An estimated batch beside its baseline. All have the same columns.

    Attributes:
        sample: The rows that the coordinator holds.
        flags: Which of those are flagged.
        estimate: That of all rows.
        baseline: The trusted rows' summary.
        standard: What the rows were judged by: the baseline or, if all rows have changed, a rescaled one.
        levels: Those of each kind of finding.
        locate: Finds the flagged rows. Ask `located`, which does so once.
    """

    sample: Sample
    flags: Mask
    estimate: Estimate
    baseline: Baseline
    standard: Baseline
    levels: Mapping[str, Levels]
    locate: Callable[[], Located]

    @property
    def rescaled(self) -> bool:
        return self.standard is not self.baseline

    @cached_property
    def good(self) -> Floats:
        """The sample's rows that are not flagged."""
        return self.sample.values[~self.flags]

    @cached_property
    def flagged(self) -> Floats:
        """The sample's flagged rows."""
        return self.sample.values[self.flags]

    @cached_property
    def movement(self) -> Movement:
        """How the good rows differ from the baseline's."""
        return Movement(self.estimate, self.baseline, self.good)

    @cached_property
    def located(self) -> Located:
        """Where the flagged rows sit. It may cost a read."""
        return self.locate()
