"""Runs the library inside a flow: on a cluster, with a checkpoint, and with one Prefect task a stage."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.settings import get_current_settings

from irstream.engine.checkpoint import checkpointing
from irstream.engine.cluster import current_client, on_cluster, workers_if_large
from irstream.errors import ClusterError, DataChangedError, PermanentStorageError, StorageError
from irstream.observer import Observer, observing
from irstream.storage import Location
from irstream.storage.credentials import with_environment

T = TypeVar("T")
RETRY_SECONDS = [2.0, 10.0, 30.0]  # before each further try of a stage, to outlast a short outage


def library_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """A flow's `options`, with the storage options of the environment."""
    given = dict(options or {})
    return {**given, "storage_options": with_environment(given.get("storage_options"))}


@contextmanager
def running(scheduler: str | None, workers: int | None, checkpoint: Location | None) -> Iterator[None]:
    """The setting for a flow's call of the library."""
    if scheduler is not None or workers is not None:
        cluster: AbstractContextManager[None] = on_cluster(scheduler, workers)
    else:
        cluster = nullcontext() if current_client() else workers_if_large()
    with (
        cluster,
        checkpointing(checkpoint or get_current_settings().home / "irstream-checkpoints"),
        observing(_Tasks()),
    ):
        yield


def as_task(name: str, work: Callable[[], T]) -> T:
    """Do the work as a Prefect task, tried again after a failure that may pass."""
    results: list[T] = []

    def stage() -> None:
        # The result goes round Prefect, which would walk through it and might copy it.
        with observing(Observer()):
            results.append(work())

    Task(
        stage,
        name=name,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_may_pass,
        cache_policy=NO_CACHE,
        persist_result=False,
    )()
    return results[0]


class _Tasks(Observer):
    def stage(self, name: str, work: Callable[[], T]) -> T:
        return as_task(name, work)


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    lasting = isinstance(state.data, PermanentStorageError | DataChangedError)
    return isinstance(state.data, StorageError | ClusterError) and not lasting
