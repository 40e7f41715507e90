"""The arrays that `clean` copies: which axis of each holds the rows, and how work on them is cut."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from irstream.errors import InputError
from irstream.formats.grid.grids import Grid, is_unnamed
from irstream.formats.grid.maps import Box
from irstream.formats.grid.variables import Variable, without
from irstream.table import sizes

_TEXT_BYTES = 256  # a guess at a string of no fixed length


class Member(NamedTuple):
    """An array, named by its path within the input. `axis` is None if it does not run along the rows."""

    variable: Variable
    metadata: Any
    axis: int | None

    def shape(self, rows: int) -> tuple[int, ...]:
        """Its shape with this many rows."""
        return tuple(
            rows if axis == self.axis else side for axis, side in enumerate(self.variable.array.shape)
        )

    @property
    def cell_bytes(self) -> int:
        """About how much memory a cell takes."""
        dtype = self.variable.array.dtype
        return _TEXT_BYTES if dtype.kind in "OT" else int(dtype.itemsize)

    def boxes(self, rows: int, unit: Sequence[int]) -> Iterator[Box]:
        """Its cells in boxes of about a block's size, made of whole chunks or shards of the shape `unit`."""
        shape, axis = self.shape(rows), self.axis or 0
        sides = [max(min(side, length), 1) for side, length in zip(unit, shape, strict=True)]
        for grown in sorted(range(len(shape)), key=lambda at: (at == axis, -at)):  # whole rows come first
            room = sizes.block_rows(math.prod(without(sides, grown)) * self.cell_bytes)
            sides[grown] = min(max(room // sides[grown], 1) * sides[grown], max(shape[grown], 1))
        return itertools.product(*map(sizes.even_spans, itertools.repeat(0), shape, sides))


def row_axis(variable: Variable, grid: Grid, source: str) -> int | None:
    """The axis of a variable that runs along the grid's rows, if one does."""
    first, shape = grid.parts[0], variable.array.shape
    dimension = first.variable.dims[first.axis]
    read = any(part.variable.name == variable.name for part in grid.parts)
    if not read and (is_unnamed(variable) or is_unnamed(first.variable) or "/" in variable.name):
        # Without names, or in another group where a name may mean something else, the length must agree.
        lengths = (grid.size, first.variable.array.shape[first.axis])
        axis = variable.dims.index(dimension) if dimension in variable.dims else 0
        related = dimension in variable.dims or is_unnamed(variable) or is_unnamed(first.variable)
        return axis if related and shape and shape[axis] in lengths else None
    if dimension not in variable.dims:
        return None
    axis = variable.dims.index(dimension)
    if variable.dims.count(dimension) > 1 or shape[axis] < grid.size:
        raise InputError(
            f"{variable.name} in {source} has the shape {shape}, which does not give one entry to each of "
            f"{grid.size:,} rows along {dimension}. Wait for an append to end, or move it out of the group."
        )
    return axis
