"""Tell what kind of source the data are, and open it. Each format's libraries load only when it is met."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from irstream.errors import InputError
from irstream.formats.memory.arrays import open_array, open_xarray
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_DEFAULTS = ReadOptions()


def open_rows(data: Any, options: ReadOptions = _DEFAULTS) -> Rows:
    """Open a path or URL, an array, a data frame or an Arrow stream. `Rows` are passed through."""
    if isinstance(data, Rows):
        return data
    if isinstance(data, np.ndarray):
        return open_array(data, options)
    # Classes are told by name, since testing for one would mean importing its library.
    classes = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(data).__mro__}
    libraries = {library for library, _ in classes}
    if isinstance(data, str | os.PathLike) or "upath" in libraries:
        from irstream.formats.locations import open_location

        return open_location(str(data) if "upath" in libraries else os.fsdecode(data), options)
    if classes & {("zarr", "Array"), ("zarr", "Group"), ("zarr", "Store")}:
        from irstream.formats.zarr.reading import open_zarr

        return open_zarr(data, options)
    if classes & {("xarray", "DataArray"), ("xarray", "Dataset")}:
        return open_xarray(data, options)
    if ("dask", "FrameBase") in classes and hasattr(data, "index"):
        from irstream.formats.memory.dask_frames import open_dask_frame

        return open_dask_frame(data, options.for_table())
    if ("polars", "LazyFrame") in classes:
        data = data.collect()
    is_pandas = bool(classes & {("pandas", "DataFrame"), ("pandas", "Series")})
    if (
        is_pandas
        or isinstance(data, Mapping)
        or (isinstance(data, list) and data and isinstance(data[0], dict))
    ):
        from irstream.formats.memory.frames import open_pandas

        return open_pandas(data if is_pandas else _to_pandas(data), options.for_table())
    if hasattr(data, "__arrow_c_stream__"):
        from irstream.formats.memory.frames import open_arrow

        return open_arrow(data, options.for_table())
    return open_array(data, options)


def _to_pandas(data: Any) -> Any:
    import pandas

    try:
        return pandas.DataFrame(dict(data) if isinstance(data, Mapping) else data)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot make a table of this: {error}. Give each name one column of values."
        ) from None
