"""Work on each group of a table as if it were a table of its own, with reads that all groups share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from irstream.arrays import Integers
from irstream.engine.pooling import map_pooled
from irstream.engine.reader import Reader
from irstream.engine.shuffle import Gathered, map_gathered
from irstream.errors import InputError
from irstream.estimate.sample import sample_size
from irstream.observer import Observer, observer, observing
from irstream.table.columns import no_rows
from irstream.table.labels import coded
from irstream.table.origin import Origin
from irstream.table.rows import Block, Cells, Part, Rows

T = TypeVar("T")
MOST_GROUPS = 250_000  # whose labels and means the coordinator holds. More are likely ids
MOST_MODELS = 20_000  # groups whose models the coordinator holds at once, of some 20 kB each
_SHARED_CELLS, _FEWEST_ROWS = 20_000_000, 2_000  # in the samples of all large groups; in that of each
_MOST_TRACKED = 2_000  # groups that are counted in each block before it is known which are large


class Groups:
    """The groups of a table. Making it costs a read, which counts them.

    A group that fits in a sample is brought together in a task. The others share passes over the table.

    Attributes:
        sizes: The number of rows with each label, in the labels' order.
    """

    def __init__(self, rows: Rows, most: int = MOST_GROUPS) -> None:
        if not rows.size:
            raise no_rows(rows.name)
        self._reader, self._shuffles = Reader(rows, None), 0
        sizes, self._by_block = self._reader.read(_Census(most))
        self.sizes = {label: sizes[label] for label in _in_order(sizes)}
        self._sampled = sample_size(len(rows.columns))
        self._large = [label for label, size in self.sizes.items() if size > self._sampled]

    @property
    def passes(self) -> int:
        """The reads so far."""
        return self._reader.passes + self._shuffles

    def map(
        self,
        work: Callable[[Any, Rows], T],
        among: Collection[Any] | None = None,
        at_once: Callable[[Gathered], dict[Any, T]] | None = None,
    ) -> dict[Any, T]:
        """Apply `work` to the label and the rows of each group, or of those `among` them. It may be pickled.

        `at_once` is first given many small groups together, and `work` only those that it leaves out.
        """
        rows, results = self._reader.rows, dict[Any, T]()
        chosen = self.sizes if among is None else {label: self.sizes[label] for label in among}
        if small := {label: size for label, size in chosen.items() if size <= self._sampled}:
            empty = replace(rows, blocks=(), in_memory=True, origin=Origin())
            gathering = partial(map_gathered, rows, small, partial(_each, work, at_once, empty))
            results |= observer().stage("small groups", gathering)
            self._shuffles += 1
        if large := [label for label in chosen if label not in small]:
            share = max(_SHARED_CELLS // len(rows.columns) // len(self._large), _FEWEST_ROWS)
            results |= map_pooled(self._reader, self._counts(large), work, share)
        return {label: results[label] for label in chosen}

    def _counts(self, large: list[Any]) -> dict[Any, Integers]:
        if self._by_block is None:
            self._by_block = self._reader.read(_Census(MOST_GROUPS, frozenset(self._large))).by_block
        assert self._by_block is not None
        return {label: np.array([counts[label] for counts in self._by_block]) for label in large}


def _in_order(labels: Iterable[Any]) -> list[Any]:
    try:
        return sorted(labels, key=lambda label: (label is None, 0 if label is None else label))
    except TypeError:  # labels of mixed types
        return sorted(labels, key=str)


def _each(
    work: Callable[[Any, Rows], T],
    at_once: Callable[[Gathered], dict[Any, T]] | None,
    empty: Rows,
    gathered: Gathered,
) -> dict[Any, T]:
    labels, edges, values, positions = gathered
    with observing(Observer()):  # a flow wants one task a stage, not several a group
        results = at_once(gathered) if at_once else {}
        for label, start, stop in zip(labels, edges.tolist(), edges[1:].tolist(), strict=False):
            if label not in results:
                block = Block(0, stop - start, partial(Cells, values[start:stop]))
                part = Part(partial(np.take, positions[start:stop], mode="clip"))
                results[label] = work(label, replace(empty, blocks=(block,), part=part))
    return results


class _Counted(NamedTuple):
    """`by_block` is None where there are too many groups to hold it."""

    sizes: Counter[Any]
    by_block: list[Counter[Any]] | None


@dataclass(frozen=True)
class _Census:
    """Counts the rows of each group, or of `only` some. It refuses more than the `most` groups."""

    most: int
    only: frozenset[Any] | None = None
    label = "groups"

    def block(self, cells: Cells, start: int) -> _Counted:
        codes, labels = coded(cells)
        found = zip(labels, np.bincount(codes, minlength=len(labels)).tolist(), strict=True)
        counts = Counter({label: n for label, n in found if n and (self.only is None or label in self.only)})
        return self._checked(counts, [counts])

    def merge(self, left: _Counted, right: _Counted) -> _Counted:
        by_block = left.by_block and right.by_block and left.by_block + right.by_block
        return self._checked(left.sizes + right.sizes, by_block)

    def _checked(self, sizes: Counter[Any], by_block: list[Counter[Any]] | None) -> _Counted:
        if len(sizes) > self.most:
            raise InputError(
                f"The --by column has more than {self.most:,} different values. Group by a coarser column."
            )
        return _Counted(sizes, by_block if self.only or len(sizes) <= _MOST_TRACKED else None)
