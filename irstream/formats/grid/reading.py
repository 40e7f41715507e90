"""Read the rows of a grid by slicing its arrays, in bounded memory whatever the shape of their chunks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irstream.formats.grid.grids import Grid, Part
from irstream.formats.grid.variables import PACKING, TIMING, Variable, without
from irstream.table import sizes
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells
from irstream.table.spool import Region, Spool
from irstream.table.values import blocks_of, float_type


class Tile(NamedTuple):
    """Columns that one slicing reads. `cells` picks from the flattened `box`; None takes it all."""

    variable: Variable
    axis: int
    box: tuple[slice, ...]
    cells: NDArray[np.intp] | None
    targets: NDArray[np.intp]

    def raw(self, span: slice) -> NDArray[Any]:
        """These rows, not yet decoded."""
        raw = np.asanyarray(self.variable.array[(*self.box[: self.axis], span, *self.box[self.axis :])])
        flat = np.moveaxis(raw, self.axis, 0).reshape(span.stop - span.start, -1)
        return flat if self.cells is None else flat.take(self.cells, axis=1)

    @property
    def width(self) -> int:
        """The number of cells in a row of the box."""
        return math.prod(side.stop - side.start for side in self.box)


@dataclass(frozen=True, repr=False)
class _Reader:
    tiles: tuple[Tile, ...]
    by: Tile | None
    width: int
    dtype: np.dtype[Any]
    missing: tuple[float, ...]

    def __call__(self, span: slice) -> Cells:
        if len(self.tiles) == 1:
            return Cells(self.floats(self.tiles[0], span), self.labels(span))
        values = np.empty((span.stop - span.start, self.width), self.dtype, order="F")
        for tile in self.tiles:
            values[:, tile.targets] = self.floats(tile, span)
        return Cells(values, self.labels(span))

    def floats(self, tile: Tile, span: slice) -> NDArray[np.floating]:
        return tile.variable.floats(tile.raw(span), self.missing)

    def labels(self, span: slice) -> NDArray[np.object_] | None:
        return self.by.variable.labels(self.by.raw(span)[:, 0], self.missing) if self.by else None


def grid_blocks(grid: Grid, options: ReadOptions) -> tuple[Block, ...]:
    """The blocks of a grid whose arrays are in memory or in a store."""
    dtype = float_type(part.variable.float_type for part in grid.parts)
    tiles = tuple(tile for part in grid.parts for tile in _tiles(part, grid.size, dtype))
    by = next(_tiles(grid.by, grid.size, dtype)) if grid.by else None
    reader = _Reader(tiles, by, len(grid.columns), dtype, options.missing_numbers)
    row_bytes = max(reader.width, *(tile.width for tile in tiles)) * dtype.itemsize
    unit = max(_unit_rows(part, grid.size, row_bytes) for part in grid.parts)
    if sizes.needs_spool(unit, row_bytes):
        return _spooled(reader, grid.size, unit)
    unit *= max(sizes.block_rows(row_bytes) // unit, 1)
    units = itertools.chain(itertools.repeat(unit, grid.size // unit), [grid.size % unit])
    return blocks_of(sizes.aligned_spans(units, row_bytes), reader)


def _chunk_shape(variable: Variable) -> tuple[int, ...] | None:
    chunks = getattr(variable.array, "chunks", None)
    return chunks if isinstance(chunks, tuple) else None


def _unit_rows(part: Part, size: int, row_bytes: int) -> int:
    """The rows of a shard if they fit in a block, or else of a chunk, which can be read from it alone."""
    shards, chunks = getattr(part.variable.array, "shards", None), _chunk_shape(part.variable)
    if shards and shards[part.axis] <= sizes.block_rows(row_bytes):
        chunks = shards
    return min(chunks[part.axis], size) if chunks else 1


def _tiles(part: Part, size: int, dtype: np.dtype[Any]) -> Iterator[Tile]:
    """One tile for all of the part, or one for each chunk if that saves memory or reads."""
    # Each block carries its tiles, so they leave behind the attributes that decoding does not need.
    needed = {key: value for key, value in part.variable.attrs.items() if key in (*PACKING, *TIMING)}
    variable = replace(part.variable, attrs=needed)
    shape, chunks = variable.column_shape(part.axis), _chunk_shape(variable)
    if not shape:
        yield Tile(variable, part.axis, (), None, part.targets)
        return
    indices = np.array(np.unravel_index(part.cells, shape))
    groups = [np.arange(len(part.cells))]
    if chunks:
        sides = np.array(without(chunks, part.axis))
        counts = -(-np.array(shape) // sides)
        owners = np.ravel_multi_index(tuple(indices // sides[:, None]), tuple(counts))
        touched = np.unique(owners)
        band = sizes.pieces(min(chunks[part.axis], size), math.prod(shape) * dtype.itemsize)
        # A band that is too large to hold, or one of whose chunks half or more are not wanted.
        if band > 1 or 2 * len(touched) <= counts.prod():
            groups = [np.flatnonzero(owners == owner) for owner in touched]
    for group in groups:
        low, high = indices[:, group].min(axis=1), indices[:, group].max(axis=1) + 1
        cells = np.ravel_multi_index(tuple(indices[:, group] - low[:, None]), tuple(high - low))
        whole = len(cells) == (high - low).prod() and bool((np.diff(cells) == 1).all())
        box = tuple(map(slice, low.tolist(), high.tolist()))
        yield Tile(variable, part.axis, box, None if whole else cells, part.targets[group])


def _spooled(reader: _Reader, size: int, unit: int) -> tuple[Block, ...]:
    """Turn a store that is chunked by column or by map tile into rows, decoding each chunk once."""
    region = Spool.create().region(size, np.ones(reader.width, bool), reader.dtype)
    for span in sizes.even_spans(0, size, unit):
        for tile in reader.tiles:
            region.write(span.start, tile.targets, reader.floats(tile, span))
    spans = sizes.even_spans(0, size, sizes.block_rows(reader.width * reader.dtype.itemsize))
    return blocks_of(spans, partial(_read_spooled, region, replace(reader, tiles=())))


def _read_spooled(region: Region, reader: _Reader, span: slice) -> Cells:
    return Cells(region.read(span), reader.labels(span))
