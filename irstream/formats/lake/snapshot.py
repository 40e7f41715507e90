"""One version of a table, as its log describes it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from irstream import storage
from irstream.formats.decoding.leaves import Leaf, leaves

Path = tuple[int, ...]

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


@dataclass(frozen=True)
class Columns:
    """The table's columns today. `stored` has an entry for each field of the `schema`."""

    schema: pa.Schema
    stored: tuple[Stored, ...]
    partition_keys: tuple[str, ...]

    def find(self, schema: pa.Schema) -> dict[str, Leaf]:
        """Where a file with this schema has each of them, under today's names."""
        places = dict(_places(self.stored, list(schema), (), ()))
        found = {}
        for leaf in leaves(self.schema):
            if place := places.get((leaf.column, *leaf.path)):
                (column, *path), kind = place
                found[leaf.name] = leaf._replace(type=kind, column=column, path=tuple(path))
        return found


def _places(
    wanted: Sequence[Stored], fields: Sequence[pa.Field], in_table: Path, in_file: Path
) -> Iterator[tuple[Path, tuple[Path, pa.DataType]]]:
    """The path in the table of each field that a file has, with its path and its type in the file."""
    ids = {
        int(one.metadata[_FIELD_ID]): at for at, one in enumerate(fields) if _FIELD_ID in (one.metadata or ())
    }
    exact = {one.name: at for at, one in enumerate(fields)}
    loose = {name.casefold(): at for name, at in exact.items()}
    for number, one in enumerate(wanted):
        named = (exact.get(name, loose.get(name.casefold())) for name in one.names)
        at = (
            ids.get(one.id)
            if ids and one.id is not None
            else next((at for at in named if at is not None), None)
        )
        if at is not None:
            kind = fields[at].type
            yield (*in_table, number), ((*in_file, at), kind)
            if pa.types.is_struct(kind):
                yield from _places(one.fields, list(kind), (*in_table, number), (*in_file, at))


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
