"""How rows are cut into blocks."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

BLOCK_BYTES = 2**25  # larger blocks spare Dask's cost for each task, and take more memory on each thread
# Passes keep a few numbers for each row, which would outweigh the cells of a narrow table.
_MOST_ROWS = 2**20
# A chunk or row group is decoded again for each block cut from it. So one is cut only from this many times
# a block's size up, and past this many pieces it is cheaper to decode it once, into the spool.
_STRETCH = 4
_MOST_PIECES = 8


def block_rows(row_bytes: int) -> int:
    """The usual number of rows in a block."""
    return min(max(BLOCK_BYTES // max(row_bytes, 1), 1), _MOST_ROWS)


def pieces(unit: int, row_bytes: int) -> int:
    """Into how many blocks a chunk or row group of `unit` rows is cut."""
    return -(-unit * row_bytes // max(_STRETCH * BLOCK_BYTES, row_bytes))


def needs_spool(unit: int, row_bytes: int) -> bool:
    """Whether a chunk or row group of `unit` rows is too large to decode for each of its blocks."""
    return pieces(unit, row_bytes) > _MOST_PIECES


def even_spans(start: int, stop: int, step: int) -> list[slice]:
    """The rows from `start` up to `stop`, `step` at a time."""
    return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]


def aligned_spans(units: Iterable[int], row_bytes: int) -> list[slice]:
    """The blocks for chunks or row groups of these sizes: small ones are grouped and huge ones are cut."""
    step = block_rows(row_bytes)
    spans: list[slice] = []
    start = stop = 0
    for unit in units:
        if stop > start and stop - start + unit > step:
            spans.append(slice(start, stop))
            start = stop
        stop += unit
        if unit > step:
            size = step if needs_spool(unit, row_bytes) else -(-unit // pieces(unit, row_bytes))
            spans += even_spans(start, stop, size)
            start = stop
    return [*spans, slice(start, stop)] if stop > start else spans


class Piece(NamedTuple):
    """The rows from `start` up to `stop` of the row group or partition with the number `unit`."""

    unit: int
    start: int
    stop: int


def aligned_pieces(units: Sequence[int], row_bytes: int) -> Iterator[tuple[slice, list[Piece]]]:
    """Each of the `aligned_spans`, with the pieces of units that it is made of."""
    edges = [0, *accumulate(units)]
    for span in aligned_spans(units, row_bytes):
        within = range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop))
        yield (
            span,
            [
                Piece(at, max(span.start - edges[at], 0), min(span.stop - edges[at], units[at]))
                for at in within
                if units[at]
            ],
        )
