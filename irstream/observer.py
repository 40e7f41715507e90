"""Lets a command or a flow follow a run, without the layers below knowing of either."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


class Observer:
    """Watches nothing. Subclass it, and install it with `observing`."""

    def stage(self, name: str, work: Callable[[], T]) -> T:
        """Run one stage. `work` may be called again after a failure, and then gives the same result."""
        return work()

    def progress(self, label: str, done: int, total: int) -> None:
        """So many blocks of a read of the data are done."""


_NOBODY = Observer()
_current: ContextVar[Observer] = ContextVar("irstream_observer", default=_NOBODY)


def observer() -> Observer:
    """The observer in force."""
    return _current.get()


@contextmanager
def observing(watcher: Observer) -> Iterator[None]:
    """Report every stage and read within the block to `watcher`."""
    token = _current.set(watcher)
    try:
        yield
    finally:
        _current.reset(token)
