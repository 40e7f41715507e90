"""One result for each row of some data, from a function of a block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers
from irstream.engine.reductions import reduce_blocks
from irstream.errors import InputError
from irstream.estimate.sample import listing
from irstream.formats.grid.labelled import to_xarray
from irstream.formats.opening import open_rows
from irstream.model.baseline import locate_columns
from irstream.model.judge import Judge
from irstream.table.options import ReadOptions
from irstream.table.rows import Cells, Rows

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Origin:
    """How the fitted data were read, so that the same or like data can be read again. It holds no block."""

    source: Rows = field(default_factory=lambda: Rows((), (), "the data"))
    options: ReadOptions = field(default_factory=ReadOptions)

    def open(self, data: Any, columns: Sequence[str]) -> Rows:
        """These columns of the data, in this order."""
        if isinstance(data, np.ndarray) and self.source.named:
            options = ReadOptions(missing_values=self.options.missing_values)  # names mean nothing to it
        else:
            options = self.options
        rows = open_rows(data, options)
        positions = locate_columns(columns, self.source.named, rows)
        lost = [name for name, position in zip(columns, positions, strict=True) if position is None]
        if lost or (not rows.named and len(rows.columns) not in (len(columns), len(self.source.columns))):
            cause = (
                f"lack {listing(lost)}" if lost else f"have {len(rows.columns)} columns, not {len(columns)}"
            )
            raise InputError(f"These data {cause}. Pass data with the columns of the estimate.")
        return rows.take([position for position in positions if position is not None])

    def to_xarray(self, columns: tuple[str, ...], values: Floats) -> Any:
        """One number a column, shaped like a row of the fitted data."""
        return to_xarray(replace(self.source, columns=columns), values)


class Found(NamedTuple):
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

    def block(self, cells: Cells, start: int) -> Found:
        judgement = self.judge(cells.values)
        flagged = np.flatnonzero(judgement.flagged)
        return self.worst(Found(start + flagged, judgement.scores[flagged], cells.values[flagged]))

    def merge(self, left: Found, right: Found) -> Found:
        return self.worst(Found._make(map(np.concatenate, zip(left, right, strict=True))))

    def worst(self, found: Found) -> Found:
        """Only the worst, in order."""
        order = np.argsort(-found.scores, kind="stable")[: self.most]
        return Found(found.positions[order], found.scores[order], found.values[order])


def flagged_table(rows: Rows, judge: Judge, most: int) -> pd.DataFrame:
    """The worst flagged rows, with the columns to blame."""
    import pandas as pd

    found = reduce_blocks(rows, WorstRows(judge, most))[0]
    blame = judge.blame(found.values)
    named = blame.columns >= 0
    return pd.DataFrame(
        {
            "row": found.positions,
            "score": found.scores,
            "columns": [
                [judge.columns[i] for i in row[used]] for row, used in zip(blame.columns, named, strict=True)
            ],
            "deviations": [row[used].tolist() for row, used in zip(blame.deviations, named, strict=True)],
            "reason": judge.reasons(found.values),
        }
    )
