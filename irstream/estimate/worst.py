"""The flagged rows of highest score, and why they are flagged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers
from irstream.engine.reductions import reduce_blocks
from irstream.model.judge import Judge, RowJudge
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
    """Keeps the `most` flagged rows of highest score."""

    judge: Judge
    most: int

    def merge(self, left: Worst, right: Worst) -> Worst:
        return self.worst(Worst._make(map(np.concatenate, zip(left, right, strict=True))))

    def among(self, flagged: Floats, positions: Integers) -> Worst:
        """The worst of some rows that are known to be flagged."""
        return self.worst(Worst(positions, self.judge.flagged_scores(flagged), flagged))

    def worst(self, flagged: Worst) -> Worst:
        """Only the worst, in order."""
        order = np.argsort(-flagged.scores, kind="stable")[: self.most]
        return Worst._make(field[order] for field in flagged)


@dataclass(frozen=True)
class _Explained:
    """The pass that tabulates them. Workers explain them, since wide rows are too large to gather."""

    judge: RowJudge
    most: int
    label = "worst rows"

    def block(self, cells: Cells, start: int) -> pd.DataFrame:
        import pandas as pd

        _, scores, flagged = self.judge(cells.values)
        rows = np.flatnonzero(flagged)[np.argsort(-scores[flagged], kind="stable")[: self.most]]
        (columns, deviations, _), reasons = self.judge.explain(cells.values[rows])
        names = [[self.judge.columns[at] for at in row[row >= 0]] for row in columns]
        sizes = [row[named].tolist() for row, named in zip(deviations, columns >= 0, strict=True)]
        lists = {"columns": pd.Series(names, dtype=object), "deviations": pd.Series(sizes, dtype=object)}
        fields = {**lists, "reason": pd.Series(reasons, dtype=str)}
        return pd.DataFrame({"row": start + rows, "score": scores[rows], **fields})

    def merge(self, left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        import pandas as pd

        both = pd.concat([part for part in (left, right) if len(part)] or [left])
        return both.sort_values("score", ascending=False, kind="stable", ignore_index=True).head(self.most)


def flagged_table(rows: Rows, judge: RowJudge, most: int) -> pd.DataFrame:
    """The worst flagged rows, with the columns to blame."""
    return reduce_blocks(rows, _Explained(judge, most))[0]
