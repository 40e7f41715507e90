"""What a screen is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from irstream.arrays import Floats
from irstream.estimate.loop import Program, Run
from irstream.estimate.screens.screened import Screened
from irstream.estimate.working import Working
from irstream.model.model import Model
from irstream.model.rule import RowScore, Score
from irstream.solvers import Cloud


class Proposal(NamedTuple):
    """Trim the points that score above the threshold."""

    score: Score
    threshold: float


class RowProposal(NamedTuple):
    """The same for a score of the rows' own values. One that is not `sure` does not ask for a larger ε."""

    score: RowScore
    threshold: float
    sure: bool = True


@dataclass(frozen=True, eq=False)
class State:
    """Where a search stands.

    Attributes:
        screened: The screens so far, and the sample's rows that pass them.
        centre: The geometric median of their points.
        program: What the solver would minimise now.
        noise: How far their covariance may stray from the program's target by chance.
        rows: The table's.
        told: Whether the user has given ε.
    """

    working: Working
    screened: Screened
    centre: Floats
    program: Program
    noise: float
    rows: int
    told: bool

    @property
    def cloud(self) -> Cloud:
        return self.screened.cloud

    @property
    def model(self) -> Model:
        return self.working.model

    def kept_distances(self, run: Run) -> Floats:
        """The squared distances from a run's mean of the points that it keeps."""
        distances, solution = self.cloud.distances(run.moments.mean), run.solution
        return (
            distances if solution is None else distances[solution.weights >= min(0.5, solution.weights.max())]
        )
