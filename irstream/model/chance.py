"""A run on many groups tests each of them, so each test must be stricter than for one table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_groups = ContextVar("irstream_groups", default=1)


@contextmanager
def among_groups(count: int) -> Iterator[None]:
    """Within the block, the rows are one of so many groups, which together err no more than one table."""
    token = _groups.set(count)
    try:
        yield
    finally:
        _groups.reset(token)


def shared(chance: float) -> float:
    """These rows' part of a run's chance of an error."""
    return chance / _groups.get()


def stricter(standard_errors: float) -> float:
    """The factor on a threshold of so many standard errors that leaves it `shared` of its chance."""
    return math.sqrt(1 + 2 * math.log(_groups.get()) / standard_errors**2)
