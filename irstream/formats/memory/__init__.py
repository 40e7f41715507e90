"""Arrays, data frames and Dask collections that the caller holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from irstream.errors import InputError
from irstream.formats.memory.arrays import open_array, open_xarray
from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.formats.zarr import Zarr
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer

_PANDAS = {("pandas", "DataFrame"), ("pandas", "Series")}
_XARRAY = {("xarray", "DataArray"), ("xarray", "Dataset")}


class Frames(Format):
    """Tables with named columns. They are written as Parquet or CSV, by each output's ending."""

    name = "a table"

    def detects(self, source: Source) -> bool:
        data = source.data
        if source.location or source.classes & _XARRAY:
            return False
        return (
            bool(source.classes & {*_PANDAS, ("polars", "LazyFrame")})
            or (("dask", "FrameBase") in source.classes and hasattr(data, "index"))
            or _is_records(data)
            or hasattr(data, "__arrow_c_stream__")
        )

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.memory.frames import open_arrow, open_pandas

        data, options = source.data, options.for_table()
        if ("dask", "FrameBase") in source.classes:
            from irstream.formats.memory.dask_frames import open_dask_frame

            return open_dask_frame(data, options)
        if source.classes & _PANDAS:
            return open_pandas(data, options)
        if _is_records(data):
            return open_pandas(_to_pandas(data), options)
        return open_arrow(data.collect() if ("polars", "LazyFrame") in source.classes else data, options)

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.memory.writing import FrameWriter, as_table

        _refuse_dask(source)
        if ("polars", "LazyFrame") in source.classes:
            source = Source(source.data.collect())
        if not source.classes & _PANDAS:
            if not hasattr(source.data, "__arrow_c_stream__"):
                return super().writer(source, options, targets)
            source = Source(as_table(source.data))  # a stream can be read only once
        return FrameWriter(self.read(source, options), source.data, targets)


class Arrays(Format):
    """Any other object is taken for an array. It is written as Zarr."""

    name = Zarr.name
    suffixes = Zarr.suffixes

    def detects(self, source: Source) -> bool:
        return not source.location

    def read(self, source: Source, options: ReadOptions) -> Rows:
        return (open_xarray if source.classes & _XARRAY else open_array)(source.data, options)

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        import zarr

        _refuse_dask(source)
        data, rows, store = source.data, self.read(source, options), zarr.storage.MemoryStore()
        if rows.in_memory and hasattr(data, "to_zarr"):
            data.to_zarr(store, consolidated=False, write_empty_chunks=True)
        elif isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
            values = (
                np.where(np.ma.getmask(data), np.nan, data) if np.ma.is_masked(data) else np.asarray(data)
            )
            chunks = (rows.blocks[0].size, *values.shape[1:])
            zarr.create_array(store, data=values, chunks=chunks, config={"write_empty_chunks": True})
        else:
            return super().writer(source, options, targets)
        return Zarr().writer(Source(store), options, targets)


def _refuse_dask(source: Source) -> None:
    if type(source.data).__module__.startswith("dask."):
        raise InputError(
            "clean does not write Dask collections. Save it as Parquet or Zarr, and pass the path."
        )


def _is_records(data: Any) -> bool:
    return isinstance(data, Mapping) or (isinstance(data, list) and bool(data) and isinstance(data[0], dict))


def _to_pandas(data: Any) -> Any:
    import pandas

    try:
        return pandas.DataFrame(dict(data) if isinstance(data, Mapping) else data)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot make a table of this: {error}. Give each name one column of values."
        ) from None
