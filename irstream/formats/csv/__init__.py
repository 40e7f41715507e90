"""CSV and other delimited text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from irstream.formats.protocol import Format
from irstream.formats.source import COMPRESSED, Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer


class Csv(Format):
    """Text has no signature, so this takes any file that no other format has."""

    name = "CSV"
    suffixes = (".csv", ".tsv", ".txt", *COMPRESSED)

    def detects(self, source: Source) -> bool:
        if source.compression == "zip":
            return len(source.zipped) == 1 and not source.zipped[0].endswith(".npy")
        return source.kind == "file"

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.csv.reading import open_csv

        return open_csv(source.location, source.compression, options.for_table())

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.csv.notation import Notation
        from irstream.formats.csv.writing import CsvWriter

        return CsvWriter(lambda: self.read(source, options), Notation)
