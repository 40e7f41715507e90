"""`Rows`: the one form in which every source reaches the layers above."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irstream.table.columns import EXCLUDED
from irstream.table.origin import Origin

if TYPE_CHECKING:
    from dask.delayed import Delayed


class Cells(NamedTuple):
    """The content of one block.

    `values` is rows × columns, float32 or float64 in native byte order, with NaN for a missing cell. It may
    be a view of the user's array, so nobody writes to it. `labels` holds each row's value of the `by`
    column, where one was asked for: Python objects (text, numbers, dates), with None for a missing label.
    """

    values: NDArray[np.floating]
    labels: NDArray[Any] | None = None

    def only_rows(self, chosen: slice | NDArray[np.bool_]) -> Cells:
        return Cells(self.values[chosen], None if self.labels is None else self.labels[chosen])

    def only_columns(self, positions: Sequence[int] | NDArray[np.integer]) -> Cells:
        return self._replace(values=self.values.take(positions, axis=1))


def loaded(source: Callable[[], Cells] | Cells) -> Cells:
    """A block's cells, within a task. It is given their loader, or else what Dask has computed."""
    return source() if callable(source) else source


class Sliced:
    """Loads a block from a source in which `read` can fetch any span of rows on its own."""

    def __init__(self, read: Callable[[slice], Cells], span: slice) -> None:
        self.read, self.span = read, span

    def __call__(self) -> Cells:
        return self.read(self.span)


class Block(NamedTuple):
    """Consecutive rows that one task reads. `start` is the first one's position in the source.

    `load` is a small picklable function that gives the `Cells`, or, for a Dask collection, their `Delayed`.
    """

    start: int
    size: int
    load: Callable[[], Cells] | Delayed

    def then(self, change: Callable[[Cells], Cells]) -> Block:
        """This block, with `change` applied to its cells when they are read."""
        if hasattr(self.load, "dask"):
            from dask.delayed import delayed

            return self._replace(load=delayed(change)(self.load))
        return self._replace(load=partial(_load_and_change, self.load, change))

    def part(self, first: int, last: int) -> Block:
        """Its rows from `first` up to `last`, counted from its start. If it can, it reads no others."""
        if isinstance(self.load, Sliced):
            offset = self.load.span.start
            cut = self._replace(load=Sliced(self.load.read, slice(offset + first, offset + last)))
        else:
            cut = self.then(partial(Cells.only_rows, chosen=slice(first, last)))
        return cut._replace(start=self.start + first, size=last - first)


class Part(NamedTuple):
    """How the rows of one group stand in their table. They count from 0, like those of a table of their own.

    Attributes:
        in_table: Gives the table's positions of some of them.
        read: For rows that only a pass over the whole table can reach: gives a statistic of some columns.
        most_sampled: The group's share of the rows that the coordinator may hold.
    """

    in_table: Callable[[NDArray[np.integer]], NDArray[np.integer]] = np.asarray
    read: Callable[[Sequence[str], Any], Any] | None = None
    most_sampled: int = sys.maxsize


@dataclass(frozen=True)
class Rows:
    """A table of floats, cut into blocks that can be read anywhere, in any order, any number of times.

    Attributes:
        columns: The columns' names.
        blocks: The blocks in order, none empty, fixed when the source was opened.
        name: What to call the source in messages. It holds no secret.
        named: Whether the names come from the source. If not, they are positions: "0", "1", ….
        in_memory: Whether the cells are already in this process, so that reading them is free.
        left_out: The reason for each column that was left out, other than by `columns`.
        warnings: What the user should know about how the source was read.
        origin: What the format knows about these rows.
        part: What sets them apart, if they are one group of a table.
    """

    columns: tuple[str, ...]
    blocks: tuple[Block, ...] = field(repr=False)
    name: str
    named: bool = True
    in_memory: bool = False
    left_out: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin, repr=False, compare=False)
    part: Part = field(default_factory=Part, repr=False, compare=False)

    @property
    def size(self) -> int:
        """The number of rows, complete or not."""
        return sum(block.size for block in self.blocks)

    @property
    def excluded(self) -> tuple[str, ...]:
        """The names of the columns that `exclude` left out."""
        return tuple(name for name, reason in self.left_out.items() if reason == EXCLUDED)

    def take(self, positions: Sequence[int]) -> Rows:
        """Only the columns at these positions, in this order."""
        if list(positions) == list(range(len(self.columns))):
            return self
        change = partial(Cells.only_columns, positions=np.asarray(positions))
        return replace(
            self,
            columns=tuple(self.columns[position] for position in positions),
            blocks=tuple(block.then(change) for block in self.blocks),
        )

    def between(self, start: int, stop: int) -> Rows:
        """Only the rows at positions from `start` up to `stop`. They keep their positions."""
        blocks = []
        for block in self.blocks:
            first, last = max(start - block.start, 0), min(stop - block.start, block.size)
            if last - first == block.size:
                blocks.append(block)
            elif first < last:
                blocks.append(block.part(first, last))
        return replace(self, blocks=tuple(blocks))


def _load_and_change(load: Callable[[], Cells], change: Callable[[Cells], Cells]) -> Cells:
    return change(load())
