"""Stretches in which a column jumps away from its course, and then back."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats
from irstream.model.streaks import Streaks, is_rough

# Both jumps must be so many times the longest trusted step. Less fails ordinary batches, and more misses
# swapped columns (benchmarks/series.py).
_LONGER = 1.3
_SHORTEST = 3  # rows; fewer are a spike
_LASTING = 0.6  # the part of a jump that the rows on both sides of it must show


@np.errstate(over="ignore", invalid="ignore")
def displaced_stretches(values: Floats, leaps: Floats) -> Streaks:
    """Longest first, each with its first jump as its value. `leaps` are the columns' longest trusted steps.

    Every value in such a stretch may be an ordinary one, as when a temperature loses its sign.
    """
    found = []
    for column in np.flatnonzero((leaps > 0) & (np.fmax.reduce(values) - np.fmin.reduce(values) > leaps)):
        rows = np.flatnonzero(np.isfinite(values[:, column]))
        cells = values[rows, column].astype(float)
        jumps = np.diff(cells)
        steps = jumps / np.sqrt(np.diff(rows))  # across a gap, a column has had longer to move
        ends = sorted((int(steps.argmax()), int(steps.argmin())))
        if (
            min(steps.max(), -steps.min()) > _LONGER * leaps[column]
            and _SHORTEST <= ends[1] - ends[0] < len(rows) / 2
            and all(_lasting(cells, end + 1) / jumps[end] > _LASTING for end in ends)
            and not is_rough(cells)
        ):
            first, last = rows[ends[0] + 1], rows[ends[1]]
            found.append((column, first, last + 1 - first, jumps[ends[0]]))
    table = np.reshape(sorted(found, key=lambda stretch: -stretch[2]), (-1, 4))
    columns, starts, lengths = table[:, :3].astype(np.int64).T
    return Streaks(columns, starts, lengths, table[:, 3])


def _lasting(cells: Floats, edge: int) -> float:
    return float(np.median(cells[edge : edge + _SHORTEST]) - np.median(cells[:edge][-_SHORTEST:]))
