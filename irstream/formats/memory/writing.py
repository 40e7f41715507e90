"""A table in memory, written as Parquet or CSV by the output's extension."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.notation import as_text
from irstream.formats.parquet.files import SUFFIXES
from irstream.formats.parquet.metadata import for_more_columns
from irstream.formats.parquet.writing import select
from irstream.formats.split import Split, note_names, with_notes
from irstream.formats.writer import Job, Writer
from irstream.storage.destination import Target
from irstream.storage.drafts import Draft
from irstream.table.rows import Rows

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def as_table(data: Any) -> pa.Table:
    """A pandas frame, or whatever offers Arrow's stream interface, as an Arrow table."""
    with _type_errors(data):
        if isinstance(data, pd.DataFrame):
            return pa.Table.from_pandas(data, preserve_index=_has_labels(data))
        # Polars streams categories in a type that Arrow cannot write as Parquet.
        return pa.table(data.to_arrow() if hasattr(data, "to_arrow") else data)


@contextmanager
def _type_errors(data: Any) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot store this {type(data).__name__} as a table: {'; '.join(map(str, error.args))}. "
            "Give each column one type and a name of its own, or write a pandas frame as CSV."
        ) from None


class FrameWriter(Writer):
    """Writes a pandas frame or an Arrow table. An index that is more than a count is written too."""

    def __init__(self, rows: Rows, data: Any, targets: Sequence[Target]) -> None:
        super().__init__(rows)
        for target in targets:
            if target.suffix not in (*SUFFIXES, *_DELIMITERS):
                raise InputError(
                    f"A table in memory is written by the output's extension, and that of {target} is "
                    "unknown. End it with .parquet, .csv or .tsv."
                )
        self._data = data.to_frame() if isinstance(data, pd.Series) else data
        if any(target.suffix in SUFFIXES for target in targets):
            self._table = as_table(self._data)
            with _type_errors(data):
                pq.write_table(self._table[:1], pa.MockOutputStream())

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        return [
            draft.job(self._to_parquet if draft.target.suffix in SUFFIXES else self._to_csv, draft, split)
        ]

    def _to_parquet(self, draft: Draft, split: Split) -> None:
        table = select(self._table, split.chosen(draft.target.is_quarantine, 0, self.rows.size))
        if draft.target.is_quarantine:
            table = with_notes(table, split.notes(0, self.rows.size), note_names(table.column_names))
            table = table.replace_schema_metadata(for_more_columns(table.schema.metadata or {}))
        with storage.writing(draft.path, draft.target.options) as file:
            pq.write_table(table, file)

    def _to_csv(self, draft: Draft, split: Split) -> None:
        whole = self._data
        if isinstance(whole, pa.Table):
            whole = whole.to_pandas(integer_object_nulls=True)
        frame = whole[split.chosen(draft.target.is_quarantine, 0, len(whole))]
        if draft.target.is_quarantine:
            notes = split.notes(0, len(whole)).to_pydict()
            notes["reason"] = list(map(as_text, notes["reason"]))
            names = note_names([*whole.columns, *whole.index.names])
            frame = frame.assign(**dict(zip(names, notes.values(), strict=True)))
        with storage.writing(draft.path, draft.target.options) as file:
            frame.to_csv(file, sep=_DELIMITERS[draft.target.suffix], index=_has_labels(whole), mode="wb")


def _has_labels(frame: pd.DataFrame) -> bool:
    return frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame)))
