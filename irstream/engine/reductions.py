"""Functions of a block, run over all the blocks of some rows."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np
import xxhash

from irstream.arrays import Floats
from irstream.engine.blas import one_blas_thread
from irstream.engine.trees import run_tree, with_collections
from irstream.table.rows import Block, Cells, Rows, loaded

T = TypeVar("T")


class Statistic(Protocol[T]):
    """A pure function of one block, and how two neighbouring results join. `label` names it in progress."""

    @property
    def label(self) -> str: ...

    def block(self, cells: Cells, start: int) -> T: ...

    def merge(self, left: T, right: T) -> T: ...


def reduce_blocks(rows: Rows, statistic: Statistic[T]) -> tuple[T, int]:
    """Read every block once. Gives the statistic, and a checksum of the cells (0 for rows in memory)."""
    if rows.part.read:
        return rows.part.read(rows.columns, statistic), 0
    check = not rows.in_memory
    if rows.in_memory and len(rows.blocks) == 1:
        return _read_block(statistic, rows.blocks[0].load, rows.blocks[0].start, check)
    arguments = [(_source(block), block.start, check) for block in rows.blocks]
    return run_tree(
        statistic.label,
        statistic,
        _read_block,
        arguments,
        _merge,
        here=rows.in_memory,
        cells=rows.size * len(rows.columns),
        lazy=_lazy(rows),
    )


def map_rows(rows: Rows, function: Callable[[Floats], Any], dtype: np.dtype[Any]) -> Any:
    """One entry a row, from a function of a block's values: NumPy for rows in memory, else lazy Dask."""
    if rows.in_memory and len(rows.blocks) == 1:
        return _map_block(function, rows.blocks[0].load, dtype)
    lazy = _lazy_map(rows, function, dtype)
    if not rows.in_memory:
        return lazy
    with one_blas_thread():
        return lazy.compute(scheduler="threads")


def _lazy_map(rows: Rows, function: Callable[[Floats], Any], dtype: np.dtype[Any]) -> Any:
    from dask.array import Array
    from dask.task_spec import DataNode, Task, TaskRef

    name = f"per_row-{uuid.uuid4().hex}"
    shared = TaskRef(f"function-{name}")
    tasks: dict[Any, Any] = {shared.key: DataNode(shared.key, function)}
    for index, block in enumerate(rows.blocks):
        tasks[name, index] = Task((name, index), _map_block, shared, _source(block), dtype)
    graph = with_collections(name, tasks, _lazy(rows))
    return Array(graph, name, (tuple(block.size for block in rows.blocks),), dtype=dtype)


def _source(block: Block) -> Any:
    """What a task is given to get a block's cells: their loader, or a reference to a Dask collection's."""
    from dask.task_spec import TaskRef

    return TaskRef(block.load.key) if hasattr(block.load, "key") else block.load


def _lazy(rows: Rows) -> list[Any]:
    return [block.load for block in rows.blocks if hasattr(block.load, "dask")]


def _map_block(function: Callable[[Floats], Any], source: Any, dtype: np.dtype[Any]) -> Any:
    return np.asarray(function(loaded(source).values), dtype)


def _read_block(statistic: Statistic[T], source: Any, start: int, check: bool) -> tuple[T, int]:
    cells = loaded(source)
    if check:  # the checksum needs the cells row by row, and the statistics are quicker so too
        cells = cells._replace(values=np.ascontiguousarray(cells.values))
    checksum = xxhash.xxh3_64_intdigest(cells.values.data, seed=start) if check else 0
    with one_blas_thread():
        return statistic.block(cells, start), checksum


def _merge(statistic: Statistic[T], *parts: tuple[T, int]) -> tuple[T, int]:
    return reduce(statistic.merge, (part[0] for part in parts)), sum(part[1] for part in parts) % 2**64
