"""Run work that is cut otherwise than the input's blocks through the engine, as one pass."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from irstream.engine.reductions import reduce_blocks
from irstream.observer import observer
from irstream.table.rows import Block, Cells, Rows

T = TypeVar("T")
Job = Callable[[], None]


def run_jobs(label: str, jobs: Sequence[Callable[[], T]], *, here: bool) -> list[T]:
    """The jobs' results, in order. `here` keeps them in this process even if there is a cluster."""
    nothing = partial(Cells, np.empty((0, 0)))
    slots = Rows((), tuple(Block(index, 1, nothing) for index in range(len(jobs))), label, in_memory=here)
    return observer().stage(label, lambda: reduce_blocks(slots, _Jobs(label, jobs))[0])


@dataclass(frozen=True, repr=False)
class _Jobs(Generic[T]):
    label: str
    jobs: Sequence[Callable[[], T]]

    def block(self, cells: Cells, start: int) -> list[T]:
        return [self.jobs[start]()]

    def merge(self, left: list[T], right: list[T]) -> list[T]:
        return left + right
