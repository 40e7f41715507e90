"""One version of a table, as its log describes it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from irstream import storage
from irstream.formats.decoding.leaves import Leaf, leaves

_FIELD_ID = b"PARQUET:field_id"
# The names that s3fs has for the settings of deltalake and pyiceberg.
_S3_SETTINGS = {
    "access_key_id": "key",
    "secret_access_key": "secret",
    "session_token": "token",
    "endpoint": "endpoint_url",
    "endpoint_url": "endpoint_url",
}


class DataFile(NamedTuple):
    """A Parquet file of the table.

    Attributes:
        rows: How many the log says that it holds, if it says.
        constants: The values of columns that the file need not store, such as its partition keys.
        deletes: The Parquet files that may list positions of its deleted rows, under its `path` in the log.
    """

    location: str
    rows: int | None
    constants: Mapping[str, pa.Scalar]
    deletes: tuple[str, ...] = ()
    path: str = ""


class Stored(NamedTuple):
    """How files know a column that may have been renamed: by its `id` if they have ids, or else by a name."""

    id: int | None
    names: tuple[str, ...]
    fields: tuple[Stored, ...] = ()

    def place(self, fields: Sequence[pa.Field]) -> int | None:
        """Its position among these fields of a file."""
        ids = [int((one.metadata or {}).get(_FIELD_ID, -1)) for one in fields]
        if self.id is not None and max(ids, default=-1) >= 0:
            return ids.index(self.id) if self.id in ids else None
        wanted = {name.casefold() for name in self.names}
        places = [at for at, one in enumerate(fields) if one.name.casefold() in wanted]
        return min(places, key=lambda at: fields[at].name not in self.names, default=None)


@dataclass(frozen=True)
class Columns:
    """The table's columns today. `stored` has an entry for each field of the `schema`."""

    schema: pa.Schema
    stored: tuple[Stored, ...]
    partition_keys: tuple[str, ...]

    def find(self, schema: pa.Schema) -> dict[str, Leaf]:
        """Where a file with this schema has each of them, under today's names."""
        found, top = {}, list(schema)
        for leaf in leaves(self.schema):
            fields, choices, path = top, self.stored, []
            for step in (leaf.column, *leaf.path):
                if (at := choices[step].place(fields)) is None:
                    break
                kind, choices = fields[at].type, choices[step].fields
                fields = list(kind) if pa.types.is_struct(kind) else []
                path.append(at)
            else:
                found[leaf.name] = leaf._replace(type=kind, column=path[0], path=tuple(path[1:]))
        return found


@dataclass(frozen=True)
class Snapshot:
    """The `files` are in the order in which they were written."""

    name: str
    columns: Columns
    files: Sequence[DataFile] = field(repr=False)
    storage_options: storage.StorageOptions = field(repr=False)
    warnings: tuple[str, ...] = ()


def checked_path(path: str) -> str:
    """A file's path as a log has it, unless no file could have it."""
    if "\0" in path:
        raise ValueError("a path in it holds a NUL")
    return path


def plain_location(uri: str) -> str:
    """Hadoop writes a local path as file:/a, and others as file:///a."""
    return re.sub(r"^file:(//)?(?=/)", "", uri).rstrip("/")


def with_s3_settings(
    location: str, settings: Mapping[str, Any] | None, options: storage.StorageOptions
) -> storage.StorageOptions:
    """The storage options if there are any, or else the S3 settings with which a table object was opened."""
    if options or not re.match("s3a?://", location):
        return options
    given = {
        re.sub(r"^(aws_|s3\.|client\.)", "", key.lower()).replace("-", "_"): value
        for key, value in (settings or {}).items()
    }
    found = {name: given[key] for key, name in _S3_SETTINGS.items() if key in given}
    return found | ({"client_kwargs": {"region_name": given["region"]}} if "region" in given else {}) or None
