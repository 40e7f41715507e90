"""Match the columns of some rows with those that a baseline or an estimate was fitted on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from irstream.model.baseline import Baseline, restrict
from irstream.table.columns import match_columns
from irstream.table.rows import Rows


class Matching(NamedTuple):
    """How fitted columns meet the columns of some rows.

    Attributes:
        positions: For each fitted column that the rows have, by its index, its position among theirs.
        lost: The fitted columns that the rows lack. Excluded ones count only if no other is left.
        new: The rows' columns that were not fitted.
    """

    positions: dict[int, int]
    lost: list[str]
    new: list[str]

    def shared(self, baseline: Baseline, rows: Rows) -> tuple[Baseline, Rows]:
        """Both sides with only the columns that they share, in the rows' order."""
        indices = sorted(self.positions, key=self.positions.__getitem__)
        return restrict(baseline, indices), rows.take([self.positions[index] for index in indices])


def match(columns: Sequence[str], named: bool, rows: Rows) -> Matching:
    """Match by name or, where only one side has names and the counts agree, by position."""
    by_position = named != rows.named and len(columns) == len(rows.columns)
    places = range(len(columns)) if by_position else match_columns(columns, rows.columns)
    positions = {index: place for index, place in enumerate(places) if place is not None}
    taken = set(positions.values())
    excluded = match_columns(columns, rows.excluded if positions else ())
    return Matching(
        positions,
        [name for index, name in enumerate(columns) if index not in positions and excluded[index] is None],
        [name for position, name in enumerate(rows.columns) if position not in taken],
    )
