"""A folder or a glob of CSV files, each with its own header and dialect."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from irstream.formats.csv import Csv
from irstream.formats.folders import Folder
from irstream.formats.markers import SUCCESS
from irstream.formats.protocol import Format
from irstream.formats.source import COMPRESSED, Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer


class CsvFolder(Format):
    """Its files are one table, with their columns matched by name."""

    name = "a folder of CSV files"
    suffixes = Csv.suffixes

    def detects(self, source: Source) -> bool:
        return source.kind in ("folder", "glob") and bool(_csv_files(source).names)

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.csv_folder.reading import open_csv_folder

        return open_csv_folder(_csv_files(source), options.for_table())

    def read_new(self, source: Source, options: ReadOptions, bookmark: Any) -> Rows:
        from irstream.formats.csv_folder.files import seen_in
        from irstream.formats.csv_folder.reading import open_csv_folder

        if (known := seen_in(self.own_part(bookmark, "files", dict) or {})) is None:
            raise self.foreign_history()
        return open_csv_folder(_csv_files(source), options.for_table(), known)

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.csv_folder.writing import CsvFolderWriter

        return CsvFolderWriter(self.read(source, options), targets)

    def fills(self, source: Source) -> bool:
        """People keep unrelated CSV files side by side. Those of a folder that we wrote are marked."""
        return not _csv_files(source).warnings and source.holds(SUCCESS)


def _csv_files(source: Source) -> Folder:
    """A .txt file in a folder is likelier a note than data, unless a pattern asks for that ending."""
    plain = [".csv", ".tsv"]
    if source.kind == "glob":
        plain += re.findall(r"\.(?:txt|tab|dat)(?=$|\.)", source.location.lower().rpartition("/")[2])
    endings = tuple(ending + packed for ending in plain for packed in ("", *COMPRESSED))
    return source.folder.only("CSV", lambda name: name.lower().endswith(endings))
