"""Runs tasks whose results join in a fixed tree: on the current Dask client, or else on local threads."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from irstream.engine.blas import one_blas_thread
from irstream.engine.cluster import client_for
from irstream.engine.waiting import first_result
from irstream.observer import observer

T = TypeVar("T")
_FAN_IN = 4  # results that one task joins: more take fewer tasks, and hold more results at once
_PROGRESS_TASKS = 50  # blocks that are watched for progress, each at the cost of one more task


def run_tree(
    label: str,
    shared: Any,
    leaf: Callable[..., T],
    arguments: Sequence[tuple[Any, ...]],
    join: Callable[..., T],
    *,
    here: bool,
    cells: int = 0,
    lazy: Sequence[Any] = (),
) -> T:
    """`leaf(shared, *each)` for each of the arguments, joined in order by `join(shared, *results)`.

    The tree is fixed, so neither timing nor a lost worker changes a bit of the answer. `shared` is sent to a
    worker once. `here` keeps the work in this process, and `cells` is its size if that is known. `lazy` are
    the Dask collections that arguments refer to.
    """
    from dask.task_spec import DataNode, Task, TaskRef

    token = uuid.uuid4().hex
    name, common = f"{label.replace(' ', '_')}-{token}", TaskRef(f"shared-{token}")
    tasks: dict[Any, Any] = {common.key: DataNode(common.key, shared)}

    def add(key: Any, function: Callable[..., Any], *given: Any) -> TaskRef:
        tasks[key] = Task(key, function, *given)
        return TaskRef(key)

    level = [add((name, index), leaf, common, *each) for index, each in enumerate(arguments)]
    watched = level[:: -(-len(level) // _PROGRESS_TASKS)]
    ticks = {task.key: add((f"progress-{token}", at), _nothing, task) for at, task in enumerate(watched)}
    progress = [tick.key for tick in ticks.values()]

    def merge(parts: list[TaskRef]) -> TaskRef:
        # Dask would put a tick off, and hold its block's result meanwhile, if nothing waited for it.
        waited = [ticks[part.key] for part in parts if part.key in ticks]
        return add((f"merge-{token}", len(tasks)), _after, len(waited), *waited, join, common, *parts)

    while len(level) > 1:
        level = [merge(level[first : first + _FAN_IN]) for first in range(0, len(level), _FAN_IN)]
    watcher, total = observer(), len(arguments)

    def report(passed: int) -> None:
        watcher.progress(label, passed * total // (len(progress) + 1), total)

    graph, keys = with_collections(name, tasks, lazy), [level[0].key, *progress]
    client = None if here else client_for(cells)
    report(0)
    result: T = (
        first_result(client, lambda: client.get(graph, keys, sync=False), report)
        if client
        else _on_threads(graph, keys, report)
    )
    watcher.progress(label, total, total)
    return result


def with_collections(name: str, tasks: dict[Any, Any], lazy: Sequence[Any]) -> Any:
    """The graph of some tasks and of the Dask collections that they refer to."""
    from dask.highlevelgraph import HighLevelGraph

    return HighLevelGraph.from_collections(name, tasks, dependencies=lazy) if lazy else tasks


def _nothing(result: object) -> None:
    """A task that ends when its block does, and is free to keep."""


def _after(ticks: int, *given: Any) -> Any:
    """Call the function that follows so many ticks, with what follows it."""
    function, *arguments = given[ticks:]
    return function(*arguments)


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
    # Asking for one that is not named would import `distributed`, which takes longer than a small check.
    named = "distributed" not in sys.modules and dask.config.get("scheduler", None)
    chosen = get_scheduler() if named else None
    callbacks = [*Callback.active, (None, None, None, finished, None)]
    with one_blas_thread():
        return (chosen or dask.threaded.get)(graph, keys, callbacks=callbacks)[0]
