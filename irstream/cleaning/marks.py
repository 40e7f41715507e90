"""Which rows go to the quarantine, and why.

Each row is judged once, and each block's marks are kept in a scratch file. So the two outputs cannot disagree
about a row, even on machines that round differently, and the coordinator holds one count a block.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from irstream import storage
from irstream.arrays import Floats, Integers, Mask
from irstream.cleaning.drafts import Draft
from irstream.engine.reductions import reduce_blocks
from irstream.estimate.sample import listing
from irstream.model.judge import Judge
from irstream.observer import observer
from irstream.table.rows import Cells, Rows

NOTES = pa.schema({"row": pa.int64(), "score": pa.float64(), "reason": pa.string()})
_NAMED_GAPS = 3


def note_names(taken: Iterable[object]) -> list[str]:
    """The names of the quarantine's own columns, unlike those taken even where case does not count."""
    used, prefix = {str(name).casefold() for name in taken}, "irstream_"
    while used & {prefix + name for name in NOTES.names}:
        prefix += "_"
    return [prefix + name for name in NOTES.names]


def with_notes(table: pa.Table, notes: pa.Table, names: Sequence[str]) -> pa.Table:
    """Quarantined rows with their row number, score and reason as further columns."""
    for name, column in zip(names, notes.columns, strict=True):
        table = table.append_column(name, column)
    return table


@dataclass(frozen=True, eq=False)
class Marks:
    """`edges` are the blocks' first positions and then the end; `before` the marked rows before each edge."""

    draft: Draft
    edges: Integers
    before: Integers

    def count(self, quarantined: bool) -> int:
        """The number of rows in one output."""
        return int(self._written(quarantined)[-1])

    def notes(self, start: int, stop: int, fields: Sequence[str] = NOTES.names) -> pa.Table:
        """The row, score and reason of each marked row from position `start` up to `stop`."""
        tables = [NOTES.empty_table().select(fields)]
        for block in range(
            np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        ):
            if self.before[block + 1] > self.before[block]:
                content = storage.read_file(_file(self.draft, self.edges[block]), self.draft.target.options)
                table = pq.ParquetFile(pa.BufferReader(content)).read(fields, use_threads=False)
                first, last = np.searchsorted(table["row"].to_numpy(), [start, stop])
                tables.append(table[first:last])
        return pa.concat_tables(tables)

    def chosen(self, quarantined: bool, start: int, stop: int) -> Mask:
        """Whether each row from `start` up to `stop` belongs to this output."""
        marked = np.zeros(stop - start, bool)
        marked[self.notes(start, stop, ["row"])["row"].to_numpy() - start] = True
        return marked == quarantined

    def sources(self, quarantined: bool, span: slice) -> Integers:
        """The positions in the input of these rows of an output."""
        written = self._written(quarantined)
        first, last = np.searchsorted(written, span.start, "right") - 1, np.searchsorted(written, span.stop)
        found = [
            start + np.flatnonzero(self.chosen(quarantined, start, stop))
            for start, stop in zip(self.edges[first:last], self.edges[first + 1 :], strict=False)
        ]
        return np.concatenate(found)[span.start - written[first] : span.stop - written[first]]

    def _written(self, quarantined: bool) -> Integers:
        return self.before if quarantined else self.edges - self.before


def mark_rows(rows: Rows, judge: Judge, draft: Draft) -> Marks:
    """Judge every row, in one pass."""
    places = {name: place for place, name in enumerate(rows.columns)}
    judged, marking = rows.take([places[name] for name in judge.columns]), _Marking(judge, draft)
    counts = observer().stage(marking.label, lambda: reduce_blocks(judged, marking)[0])
    return Marks(
        draft, np.array([*(block.start for block in rows.blocks), rows.size]), np.cumsum([0, *counts])
    )


@dataclass(frozen=True)
class _Marking:
    judge: Judge
    draft: Draft
    label = "judging"

    def block(self, cells: Cells, start: int) -> list[int]:
        _, scores, flagged = self.judge(cells.values)
        incomplete = np.isnan(scores)
        reasons = np.empty(len(scores), object)
        if flagged.any():
            reasons[flagged] = self.judge.reasons(cells.values[flagged])
        if incomplete.any():
            reasons[incomplete] = _gap_reasons(cells.values[incomplete], self.judge.columns)
        marked = np.flatnonzero(flagged | incomplete)
        if len(marked):
            scored = pa.array(scores[marked].astype(float), mask=incomplete[marked])
            self.draft.job(
                self._save, start, pa.table([start + marked, scored, reasons[marked]], schema=NOTES)
            )()
        return [len(marked)]

    def merge(self, left: list[int], right: list[int]) -> list[int]:
        return left + right

    def _save(self, start: int, notes: pa.Table) -> None:
        with storage.writing(_file(self.draft, start), self.draft.target.options) as file:
            pq.write_table(notes, file)


def _file(draft: Draft, start: int) -> str:
    return f"{draft.scratch}/marks-{start}"


def _gap_reasons(values: Floats, columns: Sequence[str]) -> list[str]:
    kinds = np.isnan(values).astype(np.uint8) + 2 * np.isinf(values).astype(np.uint8)
    patterns = [row.tobytes() for row in kinds]
    texts = {}
    for pattern in set(patterns):
        parts = []
        for kind, word in ((1, "missing"), (2, "infinite")):
            if names := [
                columns[at] for at in np.flatnonzero(np.frombuffer(pattern, np.uint8) == kind).tolist()
            ]:
                parts.append(f"{word} value in {listing(names, _NAMED_GAPS)}")
        texts[pattern] = "; ".join(parts)
    return [texts[pattern] for pattern in patterns]
