"""Dask clusters: join one, or start one on this machine."""

from __future__ import annotations

import logging
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from irstream import __version__
from irstream.engine.waiting import ANSWER_SECONDS, WAIT_SETTING, address_of, first_result, patience
from irstream.errors import ClusterError, InputError
from irstream.storage import redact

if TYPE_CHECKING:
    from distributed import Client

# Workers take seconds to start, in which threads make several passes over so many cells.
_CELLS_WORTH_WORKERS = 50_000_000
_ADDRESS = re.compile(r"(\w+://)?(\[[\w:.%]+\]|[\w.-]+):\d{1,5}/?|(?!tcp|tls)\w+://[^\s@]+")
_start_workers: ContextVar[Callable[[], Client] | None] = ContextVar("irstream_workers", default=None)


def current_client() -> Client | None:
    """The Dask client in force. Inside a worker's task there is none: waiting there could deadlock."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client, get_worker

    with suppress(ValueError):
        get_worker()
        return None
    try:
        return Client.current()
    except ValueError:
        return None


def client_for(cells: int) -> Client | None:
    """The client for work on so many cells: the one in force, or else that of `workers_if_large`."""
    start = _start_workers.get()
    return start() if start and cells > _CELLS_WORTH_WORKERS else current_client()


@contextmanager
def workers_if_large() -> Iterator[None]:
    """Run the block's passes on threads, until one is large enough to start worker processes for."""
    with ExitStack() as stack:
        token = _start_workers.set(cache(lambda: stack.enter_context(_started(None))))
        try:
            yield
        finally:
            _start_workers.reset(token)


def check_cluster(scheduler: str | None, workers: int | None) -> None:
    """Refuse arguments of `on_cluster` that name no cluster."""
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler joins a cluster and --workers starts one. Give only one of them.")
    if scheduler is not None and not _ADDRESS.fullmatch(scheduler):
        raise InputError(f"--scheduler takes an address such as tcp://host:8786, not {redact(scheduler)!r}.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers takes a whole number from 1 up, not {workers}.")


@contextmanager
def on_cluster(scheduler: str | None, workers: int | None, wait: float | None = None) -> Iterator[None]:
    """Run the block's passes on the cluster at `scheduler`, or else on worker processes started for it.

    `wait` is how many seconds to bear with a scheduler that does not answer, or that has no workers.
    """
    import dask

    check_cluster(scheduler, workers)
    with (
        dask.config.set({} if wait is None else {WAIT_SETTING: wait}),
        _started(workers) if scheduler is None else _joined(scheduler) as client,
        # A client that loses its scheduler stops being the default, and the run would go on in this process.
        client.as_current(),
    ):
        yield


@contextmanager
def _joined(address: str) -> Iterator[Client]:
    from distributed import Client

    try:
        client = Client(address, timeout=patience(), name="irstream")
    except (OSError, RuntimeError, TypeError, ValueError) as error:  # the last three, for TLS settings
        cause = " ".join(redact(error.__cause__ or error).rpartition(">: ")[2].split()).rstrip(".")
        raise ClusterError(
            f"Cannot reach the Dask scheduler at {redact(address)} within {patience():g} seconds: "
            f"{cause or 'no answer'}. Check the address, that it is running, and Dask's TLS settings."
        ) from None
    try:
        _check_workers(client)
        yield client
    finally:
        with suppress(OSError):  # a scheduler that has hung must not hang this process too
            client.close(timeout=ANSWER_SECONDS)


@contextmanager
def _started(workers: int | None) -> Iterator[Client]:
    from distributed import Client, LocalCluster

    with _quiet(), ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, name="irstream"))


@contextmanager
def _quiet() -> Iterator[None]:
    """`silence_logs` quiets only Dask's own handler, and Prefect adds another, here and in the workers."""
    logger = logging.getLogger("distributed")
    level, is_set = logger.level, "DASK_LOGGING" in os.environ
    if not is_set:
        logger.setLevel(logging.ERROR)
        os.environ["DASK_LOGGING"] = repr({"distributed": "error"})
    try:
        yield
    finally:
        if not is_set:
            logger.setLevel(level)
            del os.environ["DASK_LOGGING"]


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started within inherit this, so they wait to be stopped and print no tracebacks."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _check_workers(client: Client) -> None:
    """Asks with a task, since an adaptive cluster starts no worker until there is work."""
    try:
        theirs = first_result(client, lambda: [client.submit(version, "irstream", pure=False)])
    except PackageNotFoundError:
        theirs = "none"
    if theirs != __version__:
        raise ClusterError(
            f"This is irstream {__version__}, and a worker of the Dask scheduler at {address_of(client)} has "
            f"{theirs}. Install the same version on the scheduler and on every worker."
        )
