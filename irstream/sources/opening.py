"""Tell what kind of source the data are, and open it."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np

from irstream.sources.options import ReadOptions
from irstream.sources.rows import Block, Cells, Rows


def _cells(array: Any, span: slice = slice(None)) -> Cells:
    values = np.asarray(array[span])
    values = values if values.dtype in (np.float32, np.float64) else values.astype(float)
    return Cells(values.reshape(len(values), -1))


def open_rows(data: Any, options: ReadOptions = ReadOptions()) -> Rows:  # noqa: B008
    """Open any supported source."""
    if isinstance(data, Rows):
        return data
    if isinstance(data, str | os.PathLike):
        import zarr

        data = zarr.open_array(os.path.abspath(data), mode="r")
    if not hasattr(data, "chunks"):
        data = np.asarray(data)
    width = int(np.prod(data.shape[1:]))
    step, size = max(1, 2**25 // (width * data.dtype.itemsize)), data.shape[0]
    if hasattr(data, "dask"):
        from dask.delayed import delayed

        data = data.rechunk((step, *data.shape[1:]))
        loads = [delayed(_cells)(part) for part in data.to_delayed().ravel()]
    else:
        loads = [partial(_cells, data, slice(start, start + step)) for start in range(0, size, step)]
    blocks = tuple(Block(i * step, min(step, size - i * step), load) for i, load in enumerate(loads))
    names = tuple(map(str, range(width)))
    return Rows(names, blocks, "the array", named=False, in_memory=isinstance(data, np.ndarray))
