"""Open an input together with the writer of its format. Each format's libraries load only when it is met."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from irstream.cleaning.targets import Target
from irstream.errors import InputError
from irstream.formats.opening import open_rows
from irstream.formats.origins import CsvOrigin, ParquetOrigin, ZarrOrigin
from irstream.formats.parquet.files import SUFFIXES as PARQUET_SUFFIXES
from irstream.formats.writer import Writer
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_FORMATS = {
    ".zarr": "Zarr",
    **dict.fromkeys(PARQUET_SUFFIXES, "Parquet"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zst", ".zip"), "CSV"),
    **dict.fromkeys((".npy", ".npz", ".nc", ".h5", ".xlsx", ".xls", ".json", ".feather", ".arrow"), "other"),
}


def open_writer(data: Any, options: ReadOptions, targets: Sequence[Target]) -> Writer:
    """The writer for these data, unless a target's name promises another format."""
    if type(data).__module__.startswith("dask."):
        raise InputError(
            "clean does not write Dask collections. Save it as Parquet or Zarr, and pass the path."
        )
    if hasattr(data, "__arrow_c_stream__") and not hasattr(data, "loc"):  # pandas and xarray hold more
        from irstream.formats.memory.writing import as_table

        data = as_table(data)  # a stream can be read only once
    rows = open_rows(data, options)
    if isinstance(rows.origin, ParquetOrigin):
        from irstream.formats.parquet.writing import ParquetWriter

        _check_names(rows, targets, "Parquet")
        return ParquetWriter(rows)
    if isinstance(rows.origin, CsvOrigin):
        from irstream.formats.csv.writing import CsvWriter

        _check_names(rows, targets, "CSV")
        return CsvWriter(rows, options)
    if hasattr(data, "iloc") or hasattr(data, "num_rows"):
        from irstream.formats.memory.writing import FrameWriter

        return FrameWriter(rows, data, targets)
    if not isinstance(rows.origin, ZarrOrigin):
        rows = open_rows(_in_zarr(data, rows), options)
    from irstream.formats.zarr.writing import ZarrWriter

    _check_names(rows, targets, "Zarr")
    return ZarrWriter(rows)


def _check_names(rows: Rows, targets: Sequence[Target], written: str) -> None:
    for target in targets:
        if _FORMATS.get(target.suffix, written) != written:
            name = PurePath(str(target))
            raise InputError(
                f"The rows of {rows.name} are written as {written}, and {name.name} names another format. "
                f"Use a name such as {name.stem}.{written.lower()}."
            )


def _in_zarr(data: Any, rows: Rows) -> Any:
    """An array in memory as a Zarr store in memory."""
    import zarr

    store = zarr.storage.MemoryStore()
    if rows.in_memory and hasattr(data, "to_zarr"):
        data.to_zarr(store, consolidated=False, write_empty_chunks=True)
    elif isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
        values = np.where(np.ma.getmask(data), np.nan, data) if np.ma.is_masked(data) else np.asarray(data)
        chunks = (rows.blocks[0].size, *values.shape[1:])
        zarr.create_array(store, data=values, chunks=chunks, config={"write_empty_chunks": True})
    else:
        raise InputError(
            f"clean cannot write {rows.name} back. Pass the path of a Zarr store, Parquet or CSV, or load "
            "the data as a data frame, a NumPy array of numbers or an xarray object in memory."
        )
    return store
