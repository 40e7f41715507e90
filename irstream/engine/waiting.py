"""Waits for a Dask cluster's work without ever hanging, and names what went wrong."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from irstream.errors import ClusterError
from irstream.storage import redact

if TYPE_CHECKING:
    from distributed import Client, Future

WAIT_SETTING = "irstream.wait"
_WAIT_SECONDS = 30.0  # by default: long enough for a worker that has died to be started again
_POLL_SECONDS = 0.5  # between looks at the progress and at the workers
ANSWER_SECONDS = 5  # that one request to the scheduler may take


def first_result(
    client: Client,
    submit: Callable[[], Sequence[Future]],
    report: Callable[[int], None] = lambda done: None,
) -> Any:
    """Submit futures and give the first one's result. Meanwhile `report` hears how many others are done."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, wait
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    scheduler = f"the Dask scheduler at {address_of(client)}"
    futures: Sequence[Future] = ()
    try:
        futures, staffed = submit(), time.monotonic()
        while not futures[0].done():
            with suppress(TimeoutError):
                wait(futures[0], timeout=_POLL_SECONDS)
                break
            report(sum(future.done() for future in futures[1:]))
            workers = _count_workers(client)
            if workers:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > patience():
                fault = "No answer from" if workers is None else "No workers at"
                remedy = "Check that it is running" if workers is None else "Start some, or raise --wait"
                raise ClusterError(f"{fault} {scheduler} for {patience():g} seconds. {remedy}.")
        return futures[0].result()
    except KilledWorker:
        raise ClusterError(
            f"One block killed several workers of {scheduler}. "
            "Give the workers more memory, or the data smaller chunks."
        ) from None
    except (CancelledError, CommClosedError, ClosedClientError):
        raise ClusterError(f"Lost {scheduler}. Check that it is running, then run again.") from None
    except RuntimeError as error:
        if "deserialization of the task graph" not in str(error):
            raise
        raise ClusterError(
            f"The work cannot be loaded by {scheduler}. Install the same irstream and Dask there as here."
        ) from None
    finally:
        for future in futures:
            future.release()


def _count_workers(client: Client) -> int | None:
    """None if the scheduler does not answer."""
    if client.scheduler is None:
        return None
    try:
        return len(client.nthreads(callback_timeout=ANSWER_SECONDS))
    except (OSError, RuntimeError):
        return None


def address_of(client: Client) -> str:
    # A closed client forgets its scheduler, though not what it was started with.
    return redact(client.scheduler.address if client.scheduler else client._start_arg)


def patience() -> float:
    import dask

    return float(dask.config.get(WAIT_SETTING, _WAIT_SECONDS))
