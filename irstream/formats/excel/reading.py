"""A sheet as the records of a CSV file, so that titles, totals and typos are treated alike in both."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.head import Line
from irstream.formats.csv.header import find_header
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.reading import parse_batches
from irstream.formats.csv.records import Record
from irstream.formats.csv.stretches import batched
from irstream.formats.csv.totals import MOST_TOTALS
from irstream.formats.decoding.spellings import decimal_votes
from irstream.formats.decoding.text_table import TextTable
from irstream.formats.excel.workbook import load_sheet
from irstream.table.columns import UNNAMED, no_rows
from irstream.table.options import ReadOptions
from irstream.table.origin import Origin
from irstream.table.rows import Rows

_HEAD_ROWS = 1000  # in which the header and the decimal mark are sought, as in a CSV file
_SUBTOTAL = re.compile(r"(.* )?(sub-?|grand )?totals?:?|(sub-?)?total .*", re.IGNORECASE)


@dataclass(frozen=True)
class SheetOrigin(Origin):
    """A workbook's bytes, and where the table lies in one sheet. Lines are its rows, numbered from 1.

    Attributes:
        header: The line of the names, if any.
        preamble: The number of lines above the first row.
        lines: The line of each row.
        width: The number of the last column.
    """

    content: bytes = field(repr=False)
    sheet: str
    names: tuple[str, ...]
    header: int | None
    preamble: int
    lines: list[int] = field(repr=False)
    width: int
    merged: dict[tuple[int, int], Any] = field(repr=False)
    is_calculated: bool


def open_sheet(location: str, options: ReadOptions) -> Rows:
    """Open and parse one sheet."""
    source, content = storage.redact(location), storage.read_file(location, options.storage_options)
    sheet = load_sheet(content, options.sheet, source)
    numbered = list(enumerate(sheet.cells, 1))[options.skip_lines or 0 :]
    filled = [(line, row) for line, row in numbered if any(map(_text, row))]
    if not filled:
        raise no_rows(f"the sheet {sheet.name!r} of {source}")
    # Empty columns on the left are a margin: the first with a cell is the first, as in a frame's own file.
    left = min(next(at for at, cell in enumerate(row) if _text(cell)) for _, row in filled)
    width = len(filled[0][1]) - left
    head = [_line(line, row[left:]) for line, row in filled[:_HEAD_ROWS]]
    layout = find_header(head, width, options, source)
    body = [(line, row[left:]) for line, row in filled if line > layout.skip_lines]
    _refuse_second_table(body, layout.names, source)
    inside = _table_width(layout.names, body)
    aside = [f"The cells to the right of the table in {source} have no header, and are not read."] * (
        inside < width
    )
    names, body = layout.names[:inside], [(line, row[:inside]) for line, row in body]
    spelt = (cell for _, row in body[:_HEAD_ROWS] for cell in row if isinstance(cell, str))
    decimal = options.decimal or decimal_votes(spelt).decimal
    dialect = CsvOrigin(location, None, None, "utf-8", "\t", decimal, names, layout.header)
    by = TextTable(names, options, source).choice.by
    notes = [*sheet.warnings, *layout.warnings, *aside, *_subtotals(body, source)]
    batches = batched((_record(line, row, by) for line, row in body), dialect)
    rows = parse_batches(batches, dialect, notes, options, source)
    # Of a header of several levels, this is the top one.
    header = next(
        (one.record.line for one in head if (layout.header or "").startswith(one.record.text)), None
    )
    lines = [line for line, _ in body]
    origin = SheetOrigin(
        content,
        sheet.name,
        layout.names,
        header,
        layout.skip_lines,
        lines,
        left + width,
        sheet.merged,
        not sheet.uncalculated,
    )
    return replace(rows, origin=origin)


def _table_width(names: Sequence[str], body: Sequence[tuple[int, list[Any]]]) -> int:
    """Past the last name, an empty column ends the table. People keep notes and sums beyond it."""
    named = max((at + 1 for at, name in enumerate(names) if not name.startswith(UNNAMED)), default=0)
    empty = (at for at in range(named, len(names)) if not any(_text(row[at]) for _, row in body))
    return next(empty, len(names)) if named else len(names)


def _refuse_second_table(body: Sequence[tuple[int, list[Any]]], names: Sequence[str], source: str) -> None:
    """A header that returns in another order would put the numbers below it in the wrong columns."""
    known = set(names)
    for line, row in body:
        found = {
            at: cell.strip() for at, cell in enumerate(row) if type(cell) is str and cell.strip() in known
        }
        is_moved = any(names[at] != name for at, name in found.items())
        if is_moved and len(set(found.values())) > 1 and not any(type(cell) in (int, float) for cell in row):
            raise InputError(
                f"A second table starts on line {line:,} of {source}, with its columns in other places. "
                "Give each table a sheet of its own."
            )


def _text(cell: Any) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else str(cell).removesuffix(".0")


def _line(number: int, row: Sequence[Any]) -> Line:
    cells = list(map(_text, row))
    # A sheet has no comments, and "# sold" is a name: the bar keeps the line from being taken for one.
    return Line(Record(number, "|" * cells[0].startswith(("#", "`")) + "\t".join(cells) + "\n", cells), cells)


def _record(number: int, row: Sequence[Any], by: int | None) -> Record:
    cells = [
        _unmarked(cell) if type(cell) is float and at != by else _text(cell) for at, cell in enumerate(row)
    ]
    return Record(number, "\n", cells)


def _unmarked(number: float) -> str:
    """1.234 as 1234e-3, which means the same whatever decimal mark the texts in its column have."""
    mantissa, _, exponent = repr(number).partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}" if fraction else repr(number)


def _subtotals(body: Sequence[tuple[int, list[Any]]], source: str) -> Iterator[str]:
    """The totals in the last lines are found as in a CSV file. Those further up may also be honest rows."""
    says_so = [
        line
        for line, row in body[:-MOST_TOTALS]
        if any(isinstance(cell, str) and _SUBTOTAL.fullmatch(cell.strip()) for cell in row)
    ]
    if says_so:
        yield (
            f"{len(says_so):,} lines of {source} may be subtotals (first on line {says_so[0]:,}), and are "
            "read as rows. If they are, remove them."
        )
