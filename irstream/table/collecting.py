"""Keep a table that can be read only from start to end: in memory while it is small, else in a spool."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from irstream.table import sizes
from irstream.table.columns import Choice, no_numbers, no_rows
from irstream.table.rows import Block, Cells, Rows
from irstream.table.spool import Region, Spool

_BLOCKS_IN_MEMORY = 2  # a larger table goes to the spool: slower to read, but flat in memory

Labeller = Callable[[pa.ChunkedArray], NDArray[np.object_]]


class _Page(NamedTuple):
    """One block in the spool. Its labels are an Arrow stream, at an offset and of a length."""

    size: int
    region: Region
    labels: tuple[int, int] | None


class Collector:
    """Takes batches of columns and gives `Rows`."""

    def __init__(self, width: int, dtype: np.dtype[Any], *, may_spool: bool = True) -> None:
        self._step = sizes.block_rows(width * dtype.itemsize)
        self._width, self._dtype, self._may_spool = width, dtype, may_spool
        self._values = np.empty((0, width), dtype)
        self._filled = 0
        self._labels: list[pa.Array] = []
        self._held: list[tuple[NDArray[np.floating], pa.ChunkedArray | None]] = []
        self._pages: list[_Page] = []
        self._spool: Spool | None = None
        self.size = 0

    def add(self, columns: Sequence[NDArray[np.floating]], labels: pa.Array | None) -> None:
        """Append rows."""
        done, count = 0, len(columns[0])
        while done < count:
            if not self._filled:
                self._values = np.empty((self._step, self._width), self._dtype, order="F")
            taken = min(count - done, self._step - self._filled)
            for at, column in enumerate(columns):
                self._values[self._filled : self._filled + taken, at] = column[done : done + taken]
            if labels is not None:
                self._labels.append(labels[done : done + taken])
            done, self._filled = done + taken, self._filled + taken
            if self._filled == self._step:
                self._close_block()
        self.size += count

    def rows(
        self,
        names: Sequence[str],
        choice: Choice,
        reasons: Mapping[int, str],
        labeller: Labeller,
        source: str,
        remedy: str = "",
    ) -> Rows:
        """End the table, without the chosen columns that have since shown `reasons` to be left out."""
        if not self.size:
            raise no_rows(source)
        left_out = choice.left_out | {names[at]: reason for at, reason in sorted(reasons.items())}
        kept = {index: names[at] for index, at in enumerate(choice.positions) if at not in reasons}
        if not kept:
            raise no_numbers(source, left_out, remedy)
        blocks = self._blocks(list(kept), labeller)
        return Rows(tuple(kept.values()), blocks, source, in_memory=self._spool is None, left_out=left_out)

    def _blocks(self, kept: list[int], labeller: Labeller) -> tuple[Block, ...]:
        if self._filled:
            self._close_block()
        loads: list[tuple[int, Callable[[], Cells]]] = [
            (
                size,
                partial(_read_page, _Page(size, replace(region, offsets=region.offsets[kept]), at), labeller),
            )
            for size, region, at in self._pages
        ]
        while self._held:
            values, labels = self._held.pop(0)
            whole = len(values) == self._step and len(kept) == self._width
            cells = (values if whole else values[:, kept], None if labels is None else labeller(labels))
            loads.append((len(values), partial(Cells, *cells)))
        return tuple(Block(at * self._step, size, load) for at, (size, load) in enumerate(loads))

    def _close_block(self) -> None:
        self._held.append(
            (self._values[: self._filled], pa.chunked_array(self._labels) if self._labels else None)
        )
        self._filled, self._labels = 0, []
        if self._spool is None and self._may_spool and len(self._held) > _BLOCKS_IN_MEMORY:
            self._spool = Spool.create()
        while self._spool and self._held:
            self._pages.append(_write_page(self._spool, *self._held.pop(0)))


def _write_page(spool: Spool, values: NDArray[np.floating], labels: pa.ChunkedArray | None) -> _Page:
    region = spool.region(len(values), ~np.isnan(values).all(axis=0), values.dtype)
    region.write(0, range(values.shape[1]), values)
    if labels is None:
        return _Page(len(values), region, None)
    table, sink = pa.table({"labels": labels}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    content = sink.getvalue()
    offset = spool.reserve(content.size)
    spool.write([(offset, content)])
    return _Page(len(values), region, (offset, content.size))


def _read_page(page: _Page, labeller: Labeller) -> Cells:
    values = page.region.read(slice(0, page.size))
    if page.labels is None:
        return Cells(values)
    offset, length = page.labels
    content = bytearray(length)
    page.region.spool.read([(offset, content)])
    return Cells(values, labeller(pa.ipc.open_stream(content).read_all().column(0)))
