"""The blocks of a grid whose arrays are Dask arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from irstream.formats.grid.grids import Grid, Part
from irstream.table import sizes
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells


def with_known_shape(array: Any) -> Any:
    """The array, with the sizes of its chunks counted if a filter left them unknown."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def dask_blocks(grid: Grid, options: ReadOptions) -> tuple[Block, ...]:
    """Blocks that follow the chunks of the arrays."""
    missing = options.missing_numbers
    tables = [_table(part, grid.size, "floats", missing, part.variable.float_type) for part in grid.parts]
    values = da.concatenate(tables, axis=1)
    order = np.argsort(np.concatenate([part.targets for part in grid.parts]))
    if (np.diff(order) != 1).any():
        values = values[:, order]
    spans = sizes.aligned_spans(values.chunks[0], values.shape[1] * values.dtype.itemsize)
    chunks = (tuple(span.stop - span.start for span in spans), -1)
    inputs = [values.rechunk(chunks), "ij"]
    if grid.by:
        inputs += [_table(grid.by, grid.size, "labels", missing, np.dtype(object)).rechunk(chunks), "ik"]
    cells = da.blockwise(_cells, "i", *inputs, meta=np.empty(0, object))
    return tuple(
        Block(span.start, span.stop - span.start, load)
        for span, load in zip(spans, cells.to_delayed(), strict=True)
    )


def _table(part: Part, size: int, decoder: str, missing: Sequence[float], dtype: np.dtype[Any]) -> Any:
    array = part.variable.array
    if not isinstance(array, da.Array):
        array = da.from_array(
            np.asanyarray(array),
            chunks=sizes.block_rows(np.dtype(float).itemsize * part.variable.width(part.axis)),
        )
    decode = partial(getattr(replace(part.variable, array=None), decoder), missing=missing)
    flat = da.moveaxis(array, part.axis, 0)[:size].reshape(size, -1)
    chosen = flat if part.is_whole else flat[:, part.cells]
    return chosen.map_blocks(decode, meta=np.empty((0, 0), dtype))


def _cells(values: list[NDArray[np.floating]], labels: list[NDArray[Any]] | None = None) -> Cells:
    """Dask passes the chunks along a row as a list, which holds one here."""
    return Cells(values[0], None if labels is None else labels[0][:, 0])
