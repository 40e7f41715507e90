"""The one place that runs work on Dask: on the current client if there is one, else on local threads."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np
import xxhash

from irstream.arrays import Floats
from irstream.engine.blas import one_blas_thread
from irstream.engine.cluster import current_client, first_result
from irstream.observer import observer
from irstream.table.rows import Block, Cells, Rows

T = TypeVar("T")
_FAN_IN = 4
_PROGRESS_MARKS = 50


class Statistic(Protocol[T]):
    """A pure function of one block, and how two neighbouring results join. `label` names it in progress."""

    @property
    def label(self) -> str: ...

    def block(self, cells: Cells, start: int) -> T: ...

    def merge(self, left: T, right: T) -> T: ...


def reduce_blocks(rows: Rows, statistic: Statistic[T]) -> tuple[T, int]:
    """Read every block once. Gives the statistic, and a checksum of the cells (0 for rows in memory).

    Results join in a fixed tree, so neither timing nor a lost worker changes a bit of the answer.
    """
    check = not rows.in_memory
    if rows.in_memory and len(rows.blocks) == 1:
        return _read_block(statistic, rows.blocks[0].load, rows.blocks[0].start, check)

    from dask.task_spec import DataNode, Task, TaskRef

    token = uuid.uuid4().hex
    name, shared = f"{statistic.label.replace(' ', '_')}-{token}", TaskRef(f"statistic-{token}")
    tasks: dict[Any, Any] = {shared.key: DataNode(shared.key, statistic)}

    def add(key: Any, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    level = [
        add((name, index), _read_block, shared, _source(block), block.start, check)
        for index, block in enumerate(rows.blocks)
    ]
    marked = level[:: -(-len(level) // _PROGRESS_MARKS)]
    marks = [add((f"progress-{token}", index), _nothing, leaf).key for index, leaf in enumerate(marked)]
    while len(level) > 1:
        level = [
            add((f"merge-{token}", len(tasks)), _merge, shared, *level[first : first + _FAN_IN])
            for first in range(0, len(level), _FAN_IN)
        ]
    watcher, total = observer(), len(rows.blocks)

    def report(passed: int) -> None:
        watcher.progress(statistic.label, passed * total // (len(marks) + 1), total)

    graph = _graph(name, tasks, rows)
    client = None if rows.in_memory else current_client()
    report(0)
    keys = [level[0].key, *marks]
    result: tuple[T, int] = (
        first_result(client, lambda: client.get(graph, keys, sync=False), report)
        if client
        else _on_threads(graph, keys, report)
    )
    watcher.progress(statistic.label, total, total)
    return result


def lazy_map(rows: Rows, function: Callable[[Floats], Any], dtype: np.dtype[Any]) -> Any:
    """A Dask array of one entry a row, from a function of a block's values."""
    from dask.array import Array
    from dask.task_spec import DataNode, Task, TaskRef

    name = f"per_row-{uuid.uuid4().hex}"
    shared = TaskRef(f"function-{name}")
    tasks: dict[Any, Any] = {shared.key: DataNode(shared.key, function)}
    for index, block in enumerate(rows.blocks):
        tasks[name, index] = Task((name, index), _map_block, shared, _source(block), dtype)
    return Array(_graph(name, tasks, rows), name, (tuple(block.size for block in rows.blocks),), dtype=dtype)


def side_by_side(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Run jobs that share the coordinator's memory, such as the runs of a grid, on Dask's local threads."""
    from dask.task_spec import Task
    from dask.threaded import get

    tasks = {("run", index): Task(("run", index), job) for index, job in enumerate(jobs)}
    with one_blas_thread():
        return list(get(tasks, list(tasks)))


def _source(block: Block) -> Any:
    """What a task is given to get a block's cells: their loader, or a reference to a Dask collection's."""
    from dask.task_spec import TaskRef

    return TaskRef(block.load.key) if hasattr(block.load, "key") else block.load


def _graph(name: str, tasks: dict[Any, Any], rows: Rows) -> Any:
    from dask.highlevelgraph import HighLevelGraph

    lazy: list[Any] = [block.load for block in rows.blocks if hasattr(block.load, "dask")]
    return HighLevelGraph.from_collections(name, tasks, dependencies=lazy) if lazy else tasks


def _map_block(function: Callable[[Floats], Any], source: Any, dtype: np.dtype[Any]) -> Any:
    return np.asarray(function((source() if callable(source) else source).values), dtype)


def _read_block(statistic: Statistic[T], source: Any, start: int, check: bool) -> tuple[T, int]:
    cells = source() if callable(source) else source
    checksum = xxhash.xxh3_64_intdigest(np.ascontiguousarray(cells.values).data, seed=start) if check else 0
    with one_blas_thread():
        return statistic.block(cells, start), checksum


def _merge(statistic: Statistic[T], *parts: tuple[T, int]) -> tuple[T, int]:
    return reduce(statistic.merge, (part[0] for part in parts)), sum(part[1] for part in parts) % 2**64


def _nothing(result: object) -> None:
    """A task that ends when its block does, and is free to keep."""


def _on_threads(graph: Any, keys: list[Any], report: Callable[[int], None]) -> Any:
    import dask.threaded
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    waiting = set(keys[1:])

    def finished(key: Any, *_: Any) -> None:
        if key in waiting:
            waiting.remove(key)
            report(len(keys) - 1 - len(waiting))

    # A scheduler that the user named in Dask's settings is honoured, unless it is a cluster's.
    chosen = None if "distributed" in sys.modules else get_scheduler()
    callbacks = [*Callback.active, (None, None, None, finished, None)]
    with one_blas_thread():
        return (chosen or dask.threaded.get)(graph, keys, callbacks=callbacks)[0]
