"""Choose a workbook's sheet, and get its cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from irstream import storage
from irstream.errors import InputError
from irstream.formats.decoding.spellings import is_number
from irstream.formats.libraries import require
from irstream.table.columns import match_columns, no_rows
from irstream.text.wording import MOST_LISTED, quoted

_ROWS_JUDGED = 200  # of each sheet, to tell whether it holds a table
# A cover sheet has a number or two, such as a version. A table has them in at least this many rows.
_FEWEST_TABLE_ROWS = 3


class Sheet(NamedTuple):
    """The cells from A1 on, with "" for an empty one.

    Attributes:
        merged: The value of each cell that is merged with those above it, by its row and column.
        uncalculated: The places of formulas that have no value.
    """

    name: str
    cells: list[list[Any]]
    merged: dict[tuple[int, int], Any]
    uncalculated: list[tuple[int, int]]
    warnings: list[str]


def load_sheet(content: bytes, wanted: str | int | None, source: str) -> Sheet:
    """The sheet that is wanted, or else the only visible one that holds a table."""
    calamine = require("python_calamine")
    with _workbook_errors(source):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        name, notes = _choose(book, wanted, source)
        sheet = book.get_sheet_by_name(name)
        cells = sheet.to_python(skip_empty_area=False)
        uncalculated = _uncalculated(content, name, cells)
    for row, column in uncalculated:
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = ""
    if uncalculated:
        notes.append(
            f"{len(uncalculated):,} formulas in {source} were never calculated (first on line "
            f"{uncalculated[0][0] + 1:,}), and are read as missing. Open it in a spreadsheet, and save it."
        )
    merged = {
        (row, left): cells[top][left]
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
        for row in range(top + 1, min(bottom + 1, len(cells)))
        if left == right and left < len(cells[top]) and any(cell != "" for cell in cells[row])
    }
    # A label that is merged down a column belongs to each of its rows. A number may be their sum.
    merged = {place: cell for place, cell in merged.items() if not _has_number([cell])}
    for (row, column), label in merged.items():
        cells[row][column] = label
    return Sheet(name, cells, merged, uncalculated, notes)


@contextmanager
def open_xlsx(content: bytes, name: str, *, formulas: bool) -> Iterator[Any]:
    """A sheet through openpyxl, which is slower, but knows formulas, errors and number formats."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the parts of a workbook that it passes over
        book = require("openpyxl").load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)
        with closing(book):
            sheet = book[name]
            sheet.reset_dimensions()  # some programs declare too few cells
            yield sheet


def _choose(book: Any, wanted: str | int | None, source: str) -> tuple[str, list[str]]:
    calamine = require("python_calamine")
    sheets = [one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [one.name for one in sheets]
    if wanted is not None:
        at = match_columns([wanted], names)[0] if isinstance(wanted, str) else None
        if at is None and re.fullmatch(r"[0-9]{1,9}", str(wanted)) and int(wanted) < len(names):
            at = int(wanted)
        if at is None:
            raise InputError(
                f"--sheet: there is no sheet {wanted!r} in {source}. "
                f"Choose from {quoted(names, MOST_LISTED)}."
            )
        return names[at], []
    if len(names) == 1:
        return names[0], []
    tops = {name: book.get_sheet_by_name(name).to_python(nrows=_ROWS_JUDGED) for name in names}
    filled = [name for name in names if tops[name]]
    if not filled:
        raise no_rows(source)
    shown = [
        one.name for one in sheets if one.visible == calamine.SheetVisibleEnum.Visible and tops[one.name]
    ]
    tables = [name for name in shown if sum(map(_has_number, tops[name])) >= _FEWEST_TABLE_ROWS]
    choices = filled if len(filled) == 1 else tables
    if len(choices) != 1:
        raise InputError(
            f"{source} has the sheets {quoted(choices or filled, MOST_LISTED)}. Choose one with --sheet."
        )
    others = [name for name in filled if name not in choices]
    note = f"The sheet {choices[0]!r} of {source} is read, and not {quoted(others)}. --sheet chooses another."
    return choices[0], [note] * bool(others)


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) or (isinstance(cell, str) and is_number(cell)) for cell in row)


def _uncalculated(content: bytes, name: str, cells: list[list[Any]]) -> list[tuple[int, int]]:
    """A library cannot work out a formula that it writes. It leaves 0 or nothing, and asks Excel to."""
    if not content.startswith(b"PK"):
        return []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
        if "xl/workbook.xml" not in parts or b"fullCalcOnLoad" not in archive.read("xl/workbook.xml"):
            return []
        sheets = (archive.read(part) for part in parts if part.startswith("xl/worksheets/"))
        if not any(re.search(rb"<(\w+:)?f[ >]", sheet) for sheet in sheets):
            return []
    with open_xlsx(content, name, formulas=True) as sheet:
        places = [(cell.row - 1, cell.column - 1) for row in sheet for cell in row if cell.data_type == "f"]
    stored = {
        (row, at): cells[row][at] if row < len(cells) and at < len(cells[row]) else "" for row, at in places
    }
    return [] if any(stored.values()) else places


@contextmanager
def _workbook_errors(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"Cannot open {source} as a spreadsheet: {storage.redact(error)}. If it is one, save it again as "
            ".xlsx, without a password."
        ) from None
