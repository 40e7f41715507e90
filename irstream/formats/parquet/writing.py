"""Parquet: the input's schema, metadata, compression and folders."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from irstream import storage
from irstream.arrays import Mask
from irstream.engine.jobs import side_by_side
from irstream.formats.parquet.access import check_version, reopen
from irstream.formats.parquet.files import SUFFIXES
from irstream.formats.parquet.metadata import for_more_columns, with_stored_index
from irstream.formats.parquet.origin import ParquetFile, ParquetOrigin
from irstream.formats.parquet.types import checked_settings, int96_unit
from irstream.formats.split import NOTES, Split, note_names, with_notes
from irstream.formats.writer import Job, Writer
from irstream.storage.destination import Target
from irstream.storage.drafts import Draft
from irstream.table import sizes
from irstream.table.rows import Rows

# A dictionary makes long texts look small in a file's footer, so its figures alone cannot size a batch.
_BATCH_ROWS = 2**16


class ParquetWriter(Writer):
    """One task writes one file: of a folder, under its own name; of a single file, all or some row groups."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        assert isinstance(rows.origin, ParquetOrigin)
        self._origin = rows.origin
        with reopen(rows.origin.files[0], rows.origin.storage_options) as source:
            checked_settings(source, rows.origin.files[0].location)  # before the estimate, and not after it

    def is_folder(self, target: Target) -> bool:
        return self._origin.is_folder or target.suffix not in SUFFIXES

    def check_unchanged(self) -> None:
        for file in self._origin.files:
            check_version(file, self._origin.storage_options)

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        origin = self._origin
        first = origin.files[0]
        if origin.is_folder:
            parts = [(file, range(len(file.row_groups)), f"/{file.name}") for file in origin.files]
        elif self.is_folder(draft.target):
            parts = [(first, run, f"/part-{run.start:07}.parquet") for run in _runs(first, split)]
        else:
            parts = [(first, range(len(first.row_groups)), "")]
        names = note_names(origin.names)
        # An output without rows still needs one file, for the schema.
        always = not split.count(draft.target.is_quarantine)
        return [
            draft.job(_Part(file, groups, origin.storage_options, split, names).write, draft, name, always)
            for file, groups, name in parts[: 1 if always else None]
        ]


def select(table: pa.Table, chosen: Mask) -> pa.Table:
    """These rows of a table."""
    try:
        return table.filter(pa.array(chosen))
    except pa.ArrowNotImplementedError:  # Arrow cannot filter every type that it can store
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        return pa.concat_tables([table[:0], *(table[start:stop] for start, stop in edges)]).combine_chunks()


def _runs(file: ParquetFile, split: Split) -> list[range]:
    """The file's row groups, in runs that begin where a block does."""
    starts = np.flatnonzero(np.isin([0, *accumulate(file.row_groups[:-1])], split.edges)).tolist()
    return list(map(range, starts, [*starts[1:], len(file.row_groups)]))


@dataclass(frozen=True, repr=False)
class _Part:
    file: ParquetFile
    groups: range
    options: storage.StorageOptions
    split: Split
    names: list[str]

    def write(self, draft: Draft, name: str, even_if_empty: bool) -> None:
        quarantined = draft.target.is_quarantine
        unit = int96_unit(self.file, self.groups, self.options)
        tables = _gathered(self._tables(quarantined, unit))
        table = next(tables, None)
        if table is None and not even_if_empty:
            return
        with reopen(self.file, self.options, unit) as source:
            settings = checked_settings(source, self.file.location)
            schema, footer = (
                with_stored_index(pa.Table.from_batches([], source.schema_arrow), np.arange(0)).schema,
                source.metadata,
            )
        metadata = {key: value for key, value in (footer.metadata or {}).items() if key != b"ARROW:schema"}
        metadata |= schema.metadata or {}
        if quarantined:
            schema = with_notes(pa.Table.from_batches([], schema), NOTES.empty_table(), self.names).schema
            metadata = for_more_columns(metadata)
        with (
            storage.writing(draft.path + name, draft.target.options) as file,
            pq.ParquetWriter(file, schema.with_metadata(metadata), **settings) as writer,
        ):
            while table is not None:
                table = _write_and_read(writer, table, tables)

    def _tables(self, quarantined: bool, unit: str) -> Iterator[pa.Table]:
        starts = [*accumulate(self.file.row_groups, initial=self.file.start)]
        with reopen(self.file, self.options, unit) as source:
            for group in self.groups:
                start, size = starts[group], self.file.row_groups[group]
                chosen = self.split.chosen(quarantined, start, start + size)
                if not chosen.any():
                    continue
                step = min(
                    sizes.block_rows(source.metadata.row_group(group).total_byte_size // size), _BATCH_ROWS
                )
                for batch in source.iter_batches(step, [group], use_threads=False):
                    table = select(pa.Table.from_batches([batch]), chosen[: len(batch)])
                    table = with_stored_index(table, start - starts[0] + np.flatnonzero(chosen[: len(batch)]))
                    if len(table) and quarantined:
                        yield with_notes(table, self.split.notes(start, start + len(batch)), self.names)
                    elif len(table):
                        yield table
                    start, chosen = start + len(batch), chosen[len(batch) :]
                if len(chosen):
                    raise ValueError("it holds fewer rows than its footer says")


def _write_and_read(writer: pq.ParquetWriter, table: pa.Table, tables: Iterator[pa.Table]) -> pa.Table | None:
    """Arrow encodes a file on one thread, so another gets the next of the tables meanwhile."""
    busy, over = threading.Lock(), threading.Event()

    def write() -> None:
        with busy:
            if not over.is_set():
                writer.write_table(table)

    jobs: list[Callable[[], pa.Table | None]] = [write, partial(next, tables, None)]
    try:
        return side_by_side(jobs, 2)[1]
    finally:
        with busy:  # a failed read returns at once, and Arrow may crash if a writer is closed while in use
            over.set()


def _gathered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The tables, joined into row groups of about a block's size."""
    held: list[pa.Table] = []
    size = 0
    for table in tables:
        held.append(table)
        size += table.get_total_buffer_size()
        if size >= sizes.BLOCK_BYTES:
            yield pa.concat_tables(held)
            held, size = [], 0
    if held:
        yield pa.concat_tables(held)
