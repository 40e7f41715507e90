"""Parquet files and folders."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from irstream.formats.parquet.files import SUFFIXES, parquet_files
from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer


class Parquet(Format):
    """One file, or those of a folder or a glob."""

    name = "Parquet"
    suffixes = SUFFIXES

    def detects(self, source: Source) -> bool:
        if source.kind in ("folder", "glob"):
            return bool(parquet_files(source.folder).names)
        return bool(re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", source.head)) or source.location.lower().endswith(
            ".parquet"
        )

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.parquet.reading import open_parquet

        files = None if source.kind == "file" else parquet_files(source.folder)
        return open_parquet(source.location, files, options.for_table())

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.parquet.writing import ParquetWriter

        return ParquetWriter(self.read(source, options))

    def fills(self, source: Source) -> bool:
        return not parquet_files(source.folder).warnings
