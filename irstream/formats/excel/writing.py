"""A workbook of one sheet, with the values and number formats of the input's cells."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable
from typing import Any

from irstream import storage
from irstream.errors import InputError
from irstream.formats.excel.reading import SheetOrigin
from irstream.formats.excel.workbook import open_xlsx
from irstream.formats.libraries import require
from irstream.formats.split import Split, note_names
from irstream.formats.writer import Job, Writer
from irstream.storage.drafts import Draft
from irstream.table.rows import Rows


class ExcelWriter(Writer):
    """A formula becomes its value, since the cells that it names have moved."""

    def __init__(self, rows: Rows, *, is_xlsx: bool) -> None:
        super().__init__(rows)
        assert isinstance(rows.origin, SheetOrigin)
        self._origin = rows.origin
        if not (is_xlsx and self._origin.is_calculated):
            cause = "has formulas that were never calculated" if is_xlsx else "is not an .xlsx workbook"
            raise InputError(
                f"clean cannot copy the cells of {rows.name}, which {cause}. Open it in a spreadsheet, and "
                "save it as .xlsx."
            )
        require("openpyxl")

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        return [draft.job(_write, self._origin, draft, split)]


def _write(origin: SheetOrigin, draft: Draft, split: Split) -> None:
    quarantined, size = draft.target.is_quarantine, len(origin.lines)
    chosen = split.chosen(quarantined, 0, size)
    lines = [line for line, is_chosen in zip(origin.lines, chosen, strict=True) if is_chosen]
    notes: dict[int | None, Iterable[Any]] = dict.fromkeys([*range(1, origin.preamble + 1), *lines], ())
    if quarantined:
        notes |= dict(zip(lines, zip(*split.notes(0, size).to_pydict().values(), strict=True), strict=True))
        notes[origin.header] = note_names(origin.names)
    book = require("openpyxl").Workbook(write_only=True)
    sheet = book.create_sheet(origin.sheet)
    with open_xlsx(origin.content, origin.sheet, formulas=False) as source:
        book.epoch = source.parent.epoch
        for line, row in enumerate(source.iter_rows(max_col=origin.width), 1):
            if line in notes:
                cells = [
                    _cell(sheet, origin.merged.get((line - 1, at), one.value), one)
                    for at, one in enumerate(row)
                ]
                sheet.append([*cells, *(_cell(sheet, note) for note in notes[line])])
    content = io.BytesIO()
    book.save(content)
    storage.write_file(draft.path, content.getvalue(), draft.target.options)


def _cell(sheet: Any, value: Any, like: Any = None) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None:
        return None
    cell = WriteOnlyCell(sheet, value)
    if type(value) in (int, float) and math.isfinite(value):  # openpyxl would round it to 16 digits
        cell.value, cell.data_type = repr(value), "n"
    elif isinstance(value, str):  # and take "=1+1" for a formula
        cell.data_type = "e" if getattr(like, "data_type", None) == "e" else "s"
    if number_format := getattr(like, "number_format", None):
        cell.number_format = number_format
    return cell
