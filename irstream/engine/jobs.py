"""Plain jobs: functions of no argument, for work that is not a pass over the blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from irstream.engine.blas import one_blas_thread
from irstream.engine.trees import run_tree
from irstream.observer import observer

T = TypeVar("T")


def run_jobs(label: str, jobs: Sequence[Callable[[], T]], *, here: bool) -> list[T]:
    """The jobs' results, in order, as one stage. `here` keeps them in this process even with a cluster.

    A job may run twice, if its worker is lost.
    """
    if not jobs:
        return []
    places = [(place,) for place in range(len(jobs))]
    work = partial(run_tree, label, _Jobs(jobs), _Jobs.run, places, _Jobs.join, here=here)
    return observer().stage(label, work)


def side_by_side(jobs: Sequence[Callable[[], T]], threads: int | None = None) -> list[T]:
    """Run jobs that share the coordinator's memory, such as the runs of a grid, on Dask's local threads."""
    from dask.task_spec import Task
    from dask.threaded import get

    # Dask begins with the key that sorts last, and these jobs are to start in order.
    keys = [f"job-{len(jobs) - index:09}" for index in range(len(jobs))]
    tasks = {key: Task(key, job) for key, job in zip(keys, jobs, strict=True)}
    with one_blas_thread():
        # Left to itself, Dask borrows the user's callbacks, and two threads that do so at once lose them.
        return list(get(tasks, keys, num_workers=threads, callbacks=()))


@dataclass(frozen=True, repr=False)
class _Jobs(Generic[T]):
    """Jobs have much in common, so they travel to a worker as one object."""

    jobs: Sequence[Callable[[], T]]

    def run(self, place: int) -> list[T]:
        with one_blas_thread():
            return [self.jobs[place]()]

    def join(self, *parts: list[T]) -> list[T]:
        return [result for part in parts for result in part]
