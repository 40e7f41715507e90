"""NumPy arrays and whatever is shaped like one: lists, Dask arrays, xarray objects, HDF5 datasets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irstream.errors import InputError
from irstream.formats.grid.grids import lay_out
from irstream.formats.grid.reading import grid_blocks
from irstream.formats.grid.variables import Variable, default_dims
from irstream.formats.memory.matrices import open_matrix
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.table.values import held


def open_array(data: Any, options: ReadOptions, source: str = "the array") -> Rows:
    """Open an array, or a list of rows."""
    array = data if isinstance(getattr(data, "dtype", None), np.dtype) else _from_lists(data)
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    if hasattr(array, "dask"):
        from irstream.formats.memory.dask_arrays import with_known_shape

        array = with_known_shape(array)
    elif hasattr(array, "toarray"):
        raise InputError(
            "Sparse matrices are not read. Pass matrix.toarray(), or a Dask array of dense chunks."
        )
    if array.dtype.names:
        fields = [_bare(name, array[name]) for name in array.dtype.names]
        return _open_variables(fields, {}, options, source)
    if isinstance(array, np.ndarray):
        plain = options.columns is options.by is options.dimension is options.variable is None
        if plain and not options.exclude and array.dtype.kind in "biuf" and array.ndim == 2 and array.size:
            return open_matrix(array, options, source)
        if array.dtype.kind in "OUT" and array.ndim in (1, 2):
            import pandas

            from irstream.formats.memory.frames import open_pandas

            return open_pandas(pandas.DataFrame(array).infer_objects(), options, source)
    return _open_variables([_bare("", array)], None, options, source)


def open_xarray(data: Any, options: ReadOptions) -> Rows:
    """Open a DataArray or a Dataset."""

    def variable(name: Any, content: Any, is_coordinate: bool) -> Variable:
        # A variable that is still in its file is sliced as it is: `data` would load all of it.
        array = content.data if content.chunks or content._in_memory else content
        if not isinstance(array.dtype, np.dtype):
            array = np.asarray(array)
        dims = tuple(map(str, content.dims))
        return Variable(str(name), array, dims, dict(content.attrs), is_coordinate)

    coordinates = [variable(name, item.variable, True) for name, item in data.coords.items()]
    if not hasattr(data, "data_vars"):
        only = variable("" if data.name is None else data.name, data.variable, False)
        return _open_variables([only, *coordinates], None, options, "the DataArray")
    bounds = {item.attrs.get("bounds", item.encoding.get("bounds")) for item in data.coords.values()}
    found = [variable(name, item.variable, name in bounds) for name, item in data.data_vars.items()]
    return _open_variables([*found, *coordinates], dict(data.attrs), options, "the Dataset")


def _open_variables(
    variables: Sequence[Variable], attrs: Mapping[str, Any] | None, options: ReadOptions, source: str
) -> Rows:
    grid = lay_out(variables, attrs, options, source)
    arrays = [part.variable.array for part in grid.all_parts]
    if any(getattr(array, "dask", None) is not None for array in arrays):
        from irstream.formats.memory.dask_arrays import dask_blocks

        return grid.rows(dask_blocks(grid, options), source)
    blocks = grid_blocks(grid, options)
    in_memory = all(isinstance(array, np.ndarray) for array in arrays)
    travels = all(hasattr(array, "dims") and hasattr(array, "encoding") for array in arrays)
    return grid.rows(blocks if travels else held(blocks), source, in_memory=in_memory)


def _bare(name: str, array: Any) -> Variable:
    return Variable(name, array, default_dims(len(array.shape)))


def _from_lists(data: Any) -> NDArray[Any]:
    try:
        array = np.asarray(data)
    except (ValueError, TypeError):
        raise InputError("The rows differ in length. Give each row one value for each column.") from None
    if not array.ndim:
        raise InputError(
            f"Cannot read rows from a value of type {type(data).__name__}. Pass a path or URL, an array "
            "(NumPy, Dask, Zarr, xarray), a data frame or an Arrow table."
        )
    # Beside a text, NumPy would turn the numbers into text too.
    return np.array(data, object) if array.dtype.kind == "U" else array
