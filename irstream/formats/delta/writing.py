"""A new Delta table: the workers write its files, and one commit names them all."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import Schema
from deltalake.transaction import AddAction, create_table_with_add_actions

from irstream import storage
from irstream.errors import InputError
from irstream.formats.delta.log import Log, commit_file, scratch_table
from irstream.formats.folders import HIVE_NULL
from irstream.formats.lake.reading import open_snapshot
from irstream.formats.parquet.origin import ParquetFile, ParquetOrigin
from irstream.formats.parquet.writing import ParquetWriter
from irstream.formats.split import NOTES, note_names
from irstream.storage.drafts import Draft
from irstream.table.options import ReadOptions


class DeltaWriter(ParquetWriter):
    """Each file of the input gives one of the output, in the same partition."""

    def __init__(self, log: Log, options: ReadOptions) -> None:
        # With these, the files cannot be understood without the input's own log.
        features = [name for name in sorted(log.features) if name.startswith("typeWidening")]
        if features := ["column mapping"] * log.maps_columns + features:
            raise InputError(
                f"clean cannot write {log.snapshot.name} back, since it uses {features[0]}. Pass the stream "
                "DeltaTable(path).scan(), whose rows are written as Parquet."
            )
        rows = open_snapshot(log.snapshot, options)
        assert isinstance(rows.origin, ParquetOrigin)
        files = tuple(replace(file, name=_name(file, at)) for at, file in enumerate(rows.origin.files))
        super().__init__(replace(rows, origin=replace(rows.origin, files=files)))
        self._log = log

    def finish(self, draft: Draft) -> None:
        written = set(storage.walk(draft.path, draft.target.options, lambda name: True))
        now = int(time.time() * 1000)
        files = [file for file in self._origin.files if file.name in written]
        # Readers take files in the order of their times.
        actions = [_action(file, draft, now - len(files) + at) for at, file in enumerate(files)]
        fields = list(self._log.schema["fields"])
        if draft.target.is_quarantine:
            notes = pa.schema(zip(note_names(self._origin.names), NOTES.types, strict=True))
            fields += json.loads(Schema.from_arrow(notes).to_json())["fields"]
        schema = {"type": "struct", "fields": [one | {"metadata": _own(one["metadata"])} for one in fields]}
        with scratch_table() as table:
            create_table_with_add_actions(
                str(table),
                Schema.from_json(json.dumps(schema)),
                actions,
                partition_by=self._log.metadata.partition_columns,
                description=self._log.metadata.description,
            )
            commit = (table / commit_file(0)).read_bytes()
        storage.write_file(storage.below(draft.path, commit_file(0)), commit, draft.target.options)


def _own(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A column's comment stays. Rules for later writes, such as its generation, belong to the input."""
    return {
        key: value for key, value in metadata.items() if not key.startswith(("delta.", "CURRENT_DEFAULT"))
    }


def _partition(file: ParquetFile) -> dict[str, str | None]:
    return {key: _text(value) for key, value in file.partition.items()}


def _text(value: pa.Scalar) -> str | None:
    """A partition's value as the log spells it."""
    if value.is_valid and pa.types.is_decimal(value.type):
        return format(value.as_py(), "f")
    if value.is_valid and pa.types.is_timestamp(value.type) and value.type.tz:
        return f"{value.cast(pa.timestamp('us')).as_py().isoformat(timespec='microseconds')}Z"
    return value.cast(pa.string()).as_py()


def _name(file: ParquetFile, number: int) -> str:
    folders = [
        f"{quote(key, safe='')}={HIVE_NULL if text is None else quote(text, safe='')}/"
        for key, text in _partition(file).items()
    ]
    return f"{''.join(folders)}part-{number:07}.parquet"


def _action(file: ParquetFile, draft: Draft, written_at: int) -> AddAction:
    location, options = storage.below(draft.path, file.name), draft.target.options
    with storage.open_to_decode(location, options) as opened:
        stats = json.dumps({"numRecords": pq.read_metadata(opened).num_rows})
        return AddAction(file.name, opened.seek(0, 2), _partition(file), written_at, True, stats)
