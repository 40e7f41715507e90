"""A plain matrix of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from numpy.typing import NDArray

from irstream.table import sizes
from irstream.table.columns import check_width
from irstream.table.options import ReadOptions
from irstream.table.rows import Cells, Rows
from irstream.table.values import as_floats, blocks_of, float_type, held


def open_matrix(array: NDArray[Any], options: ReadOptions, source: str) -> Rows:
    """The commonest input skips the layout, whose cost would show in simulations and small groups."""
    size, width = array.shape
    check_width(width, source)
    spans = sizes.even_spans(0, size, sizes.block_rows(width * float_type([array.dtype]).itemsize))
    blocks = held(blocks_of(spans, partial(_read_matrix, array, options.missing_numbers)))
    return Rows(tuple(map(str, range(width))), blocks, source, named=False, in_memory=True)


def _read_matrix(array: NDArray[Any], missing: Sequence[float], span: slice) -> Cells:
    return Cells(as_floats(array[span], missing))
