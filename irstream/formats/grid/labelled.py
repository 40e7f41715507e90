"""Give one number for each column the shape and the coordinates of the input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from irstream.errors import InputError
from irstream.formats.grid.grids import Grid, GridOrigin
from irstream.formats.grid.variables import PACKING, without
from irstream.table.rows import Rows

if TYPE_CHECKING:
    import xarray

# These describe the stored form, or name variables that ran along the rows.
_STALE = (*PACKING, "coordinates", "bounds", "dtype", "valid_range", "valid_min", "valid_max", "columns")


def to_xarray(rows: Rows, values: ArrayLike) -> xarray.DataArray | xarray.Dataset:
    """One number for each of `rows.columns`, shaped like a row of the input. Cells not among them are NaN.

    An array gives a DataArray, a Dataset or Zarr group a Dataset, and a table a DataArray along "column".
    """
    import xarray

    numbers = np.asarray(values, float)
    if numbers.shape != (len(rows.columns),):
        raise InputError(
            f"Got values of shape {numbers.shape}. Pass one for each of {len(rows.columns)} columns."
        )
    grid = rows.origin.grid if isinstance(rows.origin, GridOrigin) else None
    if grid is None or _is_plain_table(grid):
        return xarray.DataArray(numbers, {"column": list(rows.columns)}, "column")
    known = dict(zip(rows.columns, numbers, strict=True))
    table = np.array([known.get(name, np.nan) for name in grid.columns])
    arrays = {}
    for variable, axis, cells, targets in grid.parts:
        row = np.full(variable.column_shape(axis), np.nan)
        row.flat[cells] = table[targets]
        arrays[variable.name] = xarray.Variable(without(variable.dims, axis), row, _fresh(variable.attrs))
    lengths = {dim: length for array in arrays.values() for dim, length in array.sizes.items()}
    coordinates = {}
    for one in grid.variables:
        fits = one.array.shape == tuple(lengths.get(dim) for dim in one.dims)
        if one.is_coordinate and fits and one.name not in arrays:
            decoded = one.decode(one.array[...])
            attrs = _fresh(one.attrs, *(("units", "calendar") if decoded.dtype.kind in "MmO" else ()))
            coordinates[one.name] = xarray.Variable(one.dims, decoded, attrs)
    if grid.attrs is not None:
        return xarray.Dataset(arrays, coordinates, _fresh(grid.attrs))
    ((name, array),) = arrays.items()
    return xarray.DataArray(array, coordinates, name=name or None)


def _is_plain_table(grid: Grid) -> bool:
    first = grid.variables[0]
    return grid.attrs is None and first.dims in (("dim_0",), ("dim_0", "dim_1")) and len(grid.variables) == 1


def _fresh(attrs: Mapping[str, Any], *also_stale: str) -> dict[str, Any]:
    return {key: value for key, value in attrs.items() if key not in (*_STALE, *also_stale)}
