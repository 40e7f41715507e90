"""Where a table's columns lie on their grid, and what to call a part of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irstream.arrays import Integers
from irstream.formats.grid.grids import GridOrigin
from irstream.formats.grid.variables import without
from irstream.table.rows import Rows

Box = tuple[slice, ...]


class Map(NamedTuple):
    """One variable's row. `columns` has its shape, and holds each cell's column, or -1 if it has none."""

    name: str
    dims: tuple[str, ...]
    ticks: tuple[Sequence[object], ...]
    columns: Integers

    def place(self, box: Box) -> str:
        """Such as "in lat 40.0 to 47.5, lon 210.0"."""
        if np.count_nonzero(self.columns[box] >= 0) == np.count_nonzero(self.columns >= 0):
            return "everywhere"
        ends = (
            (ticks[side.start], ticks[side.stop - 1]) for ticks, side in zip(self.ticks, box, strict=True)
        )
        spans = (" to ".join(map(str, dict.fromkeys(pair))) for pair in ends)
        return "in " + ", ".join(f"{dim} {span}" for dim, span in zip(self.dims, spans, strict=True))


def maps_of(rows: Rows, columns: Sequence[str], fewest_dims: int = 1) -> list[Map]:
    """The maps on which these columns of the rows lie. A table that is no grid has none."""
    if not isinstance(rows.origin, GridOrigin):
        return []
    grid, maps = rows.origin.grid, []
    parts = [part for part in grid.parts if len(part.variable.dims) > fewest_dims]
    positions = {name: position for position, name in enumerate(columns)} if parts else {}
    for variable, axis, cells, targets in parts:
        dims, shape = without(variable.dims, axis), variable.column_shape(axis)
        if len(dims) == 1 and dims[0] not in grid.ticks:
            continue  # the columns of a plain matrix
        found = np.full(shape, -1)
        found.flat[cells] = [positions.get(grid.columns[target], -1) for target in targets.tolist()]
        ticks = (
            grid.ticks[dim] if len(grid.ticks.get(dim, ())) == length else range(length)
            for dim, length in zip(dims, shape, strict=True)
        )
        maps.append(Map(variable.name, dims, tuple(ticks), found))
    return maps


def side_by_side(columns: Sequence[str]) -> Map:
    """A plain table's row as a map."""
    return Map("", ("columns",), (columns,), np.arange(len(columns)))
