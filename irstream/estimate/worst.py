"""The flagged rows of highest score, and why they are flagged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers
from irstream.engine.reductions import reduce_blocks
from irstream.model.judge import Judge
from irstream.table.rows import Cells, Rows

if TYPE_CHECKING:
    import pandas as pd


class Worst(NamedTuple):
    """Some flagged rows, worst first."""

    positions: Integers
    scores: Floats
    values: Floats


@dataclass(frozen=True)
class WorstRows:
    """The pass that finds the `most` flagged rows of highest score."""

    judge: Judge
    most: int
    label = "worst rows"

    def block(self, cells: Cells, start: int) -> Worst:
        judgement = self.judge(cells.values)
        flagged = np.flatnonzero(judgement.flagged)
        return self.worst(Worst(start + flagged, judgement.scores[flagged], cells.values[flagged]))

    def merge(self, left: Worst, right: Worst) -> Worst:
        return self.worst(Worst._make(map(np.concatenate, zip(left, right, strict=True))))

    def worst(self, flagged: Worst) -> Worst:
        """Only the worst, in order."""
        order = np.argsort(-flagged.scores, kind="stable")[: self.most]
        return Worst._make(field[order] for field in flagged)


def flagged_table(rows: Rows, judge: Judge, most: int) -> pd.DataFrame:
    """The worst flagged rows, with the columns to blame."""
    import pandas as pd

    worst = reduce_blocks(rows, WorstRows(judge, most))[0]
    blame = judge.blame(worst.values)
    named = blame.columns >= 0
    return pd.DataFrame(
        {
            "row": worst.positions,
            "score": worst.scores,
            "columns": [
                [judge.columns[i] for i in row[used]] for row, used in zip(blame.columns, named, strict=True)
            ],
            "deviations": [row[used].tolist() for row, used in zip(blame.deviations, named, strict=True)],
            "reason": judge.reasons(worst.values),
        }
    )
