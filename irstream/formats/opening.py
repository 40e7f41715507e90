"""The list of formats, and the ways in to all of them. The content tells the format, and not the name."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv import Csv
from irstream.formats.csv_folder import CsvFolder
from irstream.formats.delta import Delta
from irstream.formats.excel import Excel
from irstream.formats.iceberg import Iceberg
from irstream.formats.jsonl import JsonLines
from irstream.formats.memory import Arrays, Frames
from irstream.formats.netcdf import NetCdf
from irstream.formats.npy import Npy
from irstream.formats.parquet import Parquet
from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.formats.unread import Unread
from irstream.formats.zarr import Zarr
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import some_files

if TYPE_CHECKING:
    from irstream.formats.writer import Writer

# The first that detects a source reads it.
FORMATS: list[Format] = [
    Zarr(),
    Delta(),
    Iceberg(),
    Parquet(),
    Npy(),
    NetCdf(),
    Excel(),
    Unread(),
    JsonLines(),
    Csv(),
    CsvFolder(),
    Frames(),
    Arrays(),
]
_DEFAULTS = ReadOptions()


def open_rows(data: Any, options: ReadOptions = _DEFAULTS) -> Rows:
    """Open a path or URL, an array, a data frame or an Arrow stream. `Rows` are passed through."""
    if isinstance(data, Rows):
        return data
    source = Source(data, options.storage_options)
    return _format_of(source).read(source, options)


def open_new_rows(data: Any, options: ReadOptions, bookmark: Any) -> Rows | None:
    """The rows added since the bookmark, or None if the format leaves that to their positions."""
    source = Source(data, options.storage_options)
    return _format_of(source).read_new(source, options, bookmark)


def open_writer(data: Any, options: ReadOptions, targets: Sequence[Target]) -> Writer:
    """The writer for these data, unless a target's name promises another format."""
    source = Source(data, options.storage_options)
    format_ = _format_of(source)
    writer = format_.writer(source, options, targets)
    others = {suffix for other in FORMATS for suffix in other.suffixes} - set(format_.suffixes)
    for target in targets:
        if format_.suffixes and target.suffix in others:
            name = PurePath(str(target))
            raise InputError(
                f"The rows of {writer.rows.name} are written as {format_.name}, and {name.name} names "
                f"another format. Use a name such as {name.stem}{format_.suffixes[0]}."
            )
    return writer


def location_of(data: Any) -> str | None:
    """Where the data lie, if they are given by path or as an object that reads from one."""
    source = Source(data)
    return source.location or _format_of(source).location_of(source)


def is_table(location: str, options: storage.StorageOptions) -> bool:
    """Whether a folder holds one table, or the remains of one that we were writing, and nothing else."""
    source = Source(location, options)
    try:
        return source.holds(storage.INCOMPLETE) or _format_of(source).fills(source)
    except InputError:
        return False


def _format_of(source: Source) -> Format:
    for format_ in FORMATS:
        if format_.detects(source):
            return format_
    if source.kind == "file":
        raise InputError(
            f"{source.name} holds neither a Zarr store nor a single CSV file. Unpack the part to read."
        )
    instead = f", only {some_files(sorted(source.folder.names))}" if source.folder.names else ""
    raise InputError(
        f"{source.name} holds neither a Zarr store nor Parquet or CSV files{instead}. "
        "Check the path. Pass files in other formats one at a time."
    )
