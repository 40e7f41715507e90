"""Lets work on many groups of one table share its reads.

Each group's work is written as for a table of its own. It runs in a greenlet, which is set aside when it asks
for a pass. Once all have asked, one read answers them. Nothing runs at the same time, so no order is left to
chance.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from greenlet import getcurrent, greenlet

from irstream.arrays import Integers
from irstream.engine.blas import one_blas_thread
from irstream.engine.reader import Reader
from irstream.engine.reductions import Statistic
from irstream.table.labels import members
from irstream.table.rows import Block, Cells, Part, Rows

T = TypeVar("T")


class _Question(NamedTuple):
    """A statistic of the columns at these positions."""

    positions: list[int]
    statistic: Statistic[Any]


def map_pooled(
    reader: Reader, counts: Mapping[Any, Integers], work: Callable[[Any, Rows], T], most_sampled: int
) -> dict[Any, T]:
    """Apply `work` to each group's label and rows. `counts` are a group's rows in each block of the table."""
    table = reader.rows
    places = {name: place for place, name in enumerate(table.columns)}
    blocks = {block.start: index for index, block in enumerate(table.blocks)}
    starts = {label: found.cumsum() - found for label, found in counts.items()}
    driver = getcurrent()

    def read(columns: Sequence[str], statistic: Statistic[Any]) -> Any:
        return driver.switch(_Question([places[name] for name in columns], statistic))

    def in_table(wanted: Integers) -> Integers:
        found: Integers = read((), _Positions(wanted))
        return found

    def rows_of(label: Any) -> Rows:
        block = Block(0, int(counts[label].sum()), _unreachable)
        return replace(table, blocks=(block,), in_memory=False, part=Part(in_table, read, most_sampled))

    # A greenlet starts with no observer and no checkpoint, so a flow has one task a read.
    runs, results = {label: greenlet(work) for label in counts}, dict[Any, T]()
    replies: dict[Any, tuple[Any, ...]] = {label: (label, rows_of(label)) for label in counts}
    with one_blas_thread():
        try:
            while replies:
                said = {label: runs[label].switch(*reply) for label, reply in replies.items()}
                results |= {label: result for label, result in said.items() if runs[label].dead}
                asked = {label: question for label, question in said.items() if label not in results}
                answers = reader.read(_PerGroup(asked, blocks, starts)) if asked else {}
                replies = {label: (answers[label],) for label in asked}
        finally:
            for run in filter(None, runs.values()):  # after an error, the others undo what they have set
                run.throw()
    return results


def _unreachable() -> Cells:
    raise AssertionError("a large group is read with its table")


@dataclass(frozen=True)
class _PerGroup:
    """A statistic of its own for each of some groups. It gets the rows' positions in the table as labels."""

    questions: Mapping[Any, _Question]
    blocks: Mapping[int, int]
    starts: Mapping[Any, Integers]
    label = "large groups"

    def block(self, cells: Cells, start: int) -> dict[Any, Any]:
        results = {}
        for label, rows in members(cells):
            if label in self.questions:
                columns, statistic = self.questions[label]
                own = Cells(cells.values[rows].take(columns, axis=1), start + rows)
                results[label] = statistic.block(own, int(self.starts[label][self.blocks[start]]))
        return results

    def merge(self, left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
        shared = left.keys() & right.keys()
        return (
            left | right | {key: self.questions[key].statistic.merge(left[key], right[key]) for key in shared}
        )


@dataclass(frozen=True)
class _Positions:
    """Where some rows of a group are in the table. It is −1 for a row that the group does not have."""

    wanted: Integers
    label = "positions"

    def block(self, cells: Cells, start: int) -> Integers:
        assert cells.labels is not None
        offsets = self.wanted - start
        inside = (offsets >= 0) & (offsets < len(cells.labels))
        return np.where(inside, cells.labels.take(offsets, mode="clip"), -1)

    def merge(self, left: Integers, right: Integers) -> Integers:
        return np.maximum(left, right)
