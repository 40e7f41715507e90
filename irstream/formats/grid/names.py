"""What to call the cells of a grid's row: by their variable and their coordinates."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from irstream.formats.grid.variables import Variable, without
from irstream.table import columns

Placed = list[tuple[Variable, int]]  # each with the axis along which its rows run


def ticks_of(placed: Placed, variables: Sequence[Variable]) -> dict[str, list[str]]:
    """The coordinates, as text, of the dimensions that a row spans."""
    sides = {
        side
        for one, axis in placed
        for side in zip(without(one.dims, axis), one.column_shape(axis), strict=True)
    }
    return {
        one.name: list(map(_tick, one.decode(one.array[...])))
        for one in variables
        if one.dims == (one.name,) and (one.name, *one.array.shape) in sides
    }


def column_names(placed: Placed, ticks: Mapping[str, list[str]]) -> tuple[list[str], bool]:
    """A name for each cell of a row, and whether they are more than positions."""
    names: list[str] = []
    for variable, axis in placed:
        cells = _cell_names(variable, axis, ticks)
        if len(variable.dims) == 1 and variable.name:
            names.append(variable.name)
        elif len(placed) > 1:
            names += [f"{variable.name}[{cell}]" for cell in cells or range(variable.width(axis))]
        elif cells is None:
            return list(map(str, range(variable.width(axis)))), False
        else:
            names += cells
    return columns.distinct(names), True


def _cell_names(variable: Variable, axis: int, ticks: Mapping[str, list[str]]) -> list[str] | None:
    dims, shape = without(variable.dims, axis), variable.column_shape(axis)
    listed = variable.attrs.get("columns")
    if isinstance(listed, list) and len(listed) == variable.width(axis):
        return list(map(str, listed))
    sides = list(zip(dims, shape, strict=True))
    known = {dim: ticks[dim] for dim, length in sides if dim in ticks and len(ticks[dim]) == length}
    if not known:
        return None
    texts = [known[dim] if dim in known else list(map(str, range(length))) for dim, length in sides]
    if len(dims) == 1:
        return texts[0]
    axes = ([f"{dim}={text}" for text in row] for dim, row in zip(dims, texts, strict=True))
    return list(map(" ".join, itertools.product(*axes)))


def _tick(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
