"""The files of a Parquet table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from irstream.storage import StorageOptions
from irstream.table.origin import Origin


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
class ParquetOrigin(Origin):
    """The files in the order of their rows. `is_folder` is true of a glob too. `names` are of all columns."""

    location: str = field(repr=False)
    files: tuple[ParquetFile, ...] = field(repr=False)
    is_folder: bool
    names: tuple[str, ...]
    storage_options: StorageOptions = field(repr=False)
