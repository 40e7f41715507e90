"""What `Rows.origin` holds: enough of each format to write its rows again.

Arrays and xarray objects have a `Grid` as their origin, and tables in memory have None.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from irstream.formats.grid.grids import Grid
from irstream.storage import StorageOptions


@dataclass(frozen=True)
class ZarrOrigin:
    """A Zarr array or group, open for reading. `grid.parts` names the variables read and their row axes."""

    location: str = field(repr=False)
    node: Any = field(repr=False)
    grid: Grid


@dataclass(frozen=True)
class ParquetFile:
    """One file: its path below the folder, its first row's position, its row groups' sizes, its Hive keys."""

    location: str = field(repr=False)
    name: str
    start: int
    row_groups: tuple[int, ...]
    partition: Mapping[str, str | int | None]
    version: str


@dataclass(frozen=True)
class ParquetOrigin:
    """The files in the order of their rows. `is_folder` is true of a glob too. `names` are of all columns."""

    location: str = field(repr=False)
    files: tuple[ParquetFile, ...] = field(repr=False)
    is_folder: bool
    names: tuple[str, ...]
    storage_options: StorageOptions = field(repr=False)


@dataclass(frozen=True)
class CsvOrigin:
    """A delimited text file. `csv_rows(origin)` gives its rows, the first at position 0.

    Attributes:
        compression: As fsspec names it, or None.
        encoding: Decoding and encoding with `errors="surrogateescape"` gives the file's bytes back.
        delimiter: " " stands for any run of spaces and tabs.
        decimal: The decimal mark, where the start of the file shows it.
        names: The name of every column, numeric or not.
        header: The header's text with its line end, or None.
        skip_lines: The number of lines before the first row: titles, the header and units.
        preamble: The text of those lines.
        version: Changes when the file is written again.
        open_ended: Whether the last row has no line end.
    """

    location: str = field(repr=False)
    storage_options: StorageOptions = field(repr=False)
    compression: str | None
    encoding: str
    delimiter: str = ","
    decimal: str | None = None
    names: tuple[str, ...] = ()
    header: str | None = None
    skip_lines: int = 0
    preamble: str = ""
    version: str = ""
    open_ended: bool = False
