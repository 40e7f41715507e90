"""Which rows are kept and which are quarantined, as the writers see it.

Each row is judged once, and the notes on each block's quarantined rows are kept in a scratch file. So the two
outputs cannot disagree about a row, even on machines that round differently, and the coordinator holds one
count a block.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from irstream import storage
from irstream.arrays import Integers, Mask
from irstream.storage.drafts import Draft
from irstream.text.safety import printable

NOTES = pa.schema({"row": pa.int64(), "score": pa.float64(), "reason": pa.string()})
# Writers ask for the notes on a small part of a block at a time, and whole row groups are decoded for that.
_NOTES_A_GROUP = 2**12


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
class Split:
    """`edges` are the blocks' first positions and then the end; `before` counts the quarantined rows."""

    draft: Draft
    edges: Integers
    before: Integers

    def count(self, quarantined: bool) -> int:
        """The number of rows in one output."""
        return int(self._written(quarantined)[-1])

    def notes(self, start: int, stop: int, fields: Sequence[str] = NOTES.names) -> pa.Table:
        """The row, score and reason of each quarantined row from position `start` up to `stop`."""
        tables = [NOTES.empty_table().select(fields)]
        for block in range(
            np.searchsorted(self.edges, start, "right") - 1, np.searchsorted(self.edges, stop)
        ):
            if self.before[block + 1] > self.before[block]:
                content = storage.read_file(_file(self.draft, self.edges[block]), self.draft.target.options)
                file = pq.ParquetFile(pa.BufferReader(content))
                spans = (
                    file.metadata.row_group(at).column(0).statistics for at in range(file.num_row_groups)
                )
                groups = [at for at, rows in enumerate(spans) if start <= rows.max and rows.min < stop]
                table = file.read_row_groups(groups, fields, use_threads=False)
                first, last = np.searchsorted(table["row"].to_numpy(), [start, stop])
                tables.append(table[first:last])
        return pa.concat_tables(tables)

    def chosen(self, quarantined: bool, start: int, stop: int) -> Mask:
        """Whether each row from `start` up to `stop` belongs to this output."""
        noted = np.zeros(stop - start, bool)
        noted[self.notes(start, stop, ["row"])["row"].to_numpy() - start] = True
        return noted == quarantined

    def positions(self, quarantined: bool, span: slice) -> Integers:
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


def save_notes(draft: Draft, start: int, notes: pa.Table) -> None:
    """Keep the notes on the quarantined rows of the block that begins at `start`."""
    if not "".join(notes["reason"].unique().to_pylist()).isprintable():  # their names come from the data
        reasons = notes["reason"].to_pylist()
        notes = notes.set_column(2, "reason", pa.array(map(printable, reasons), pa.string()))
    with storage.writing(_file(draft, start), draft.target.options) as file:
        pq.write_table(notes, file, _NOTES_A_GROUP, use_dictionary=["reason"], write_statistics=["row"])


def _file(draft: Draft, start: int) -> str:
    return f"{draft.scratch}/notes-{start}"
