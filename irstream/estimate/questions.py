"""Work that needs passes is written as a generator: it yields a statistic and is sent its result.

Whoever drives it decides how to answer.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, TypeVar

from irstream.engine.reductions import Statistic

T = TypeVar("T")
Asking = Generator[Statistic[Any], Any, T]


def answer(work: Asking[T], read: Callable[[Statistic[Any]], Any]) -> T:
    """Drive the work to its end."""
    result = None
    while True:
        try:
            statistic = work.send(result)
        except StopIteration as end:
            return end.value
        result = read(statistic)
