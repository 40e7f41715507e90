"""Spreadsheets: Excel's workbooks of any age, and OpenDocument."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer


class Excel(Format):
    """One sheet, read by the rules of a CSV file."""

    name = "an Excel workbook"
    suffixes = (".xlsx",)

    def detects(self, source: Source) -> bool:
        is_zipped = {"[Content_Types].xml", "content.xml"} & set(source.zipped)
        return bool(is_zipped) or source.head.startswith(b"\xd0\xcf\x11\xe0")

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.excel.reading import open_sheet

        return open_sheet(source.location, options.for_table())

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.excel.writing import ExcelWriter

        return ExcelWriter(self.read(source, options), is_xlsx="xl/workbook.xml" in source.zipped)
