"""Find a text table's header among the titles, notes and units that people put around it."""

from __future__ import annotations

from collections.abc import Sequence

from irstream.errors import InputError
from irstream.formats.csv.head import Head, Layout, Line
from irstream.formats.csv.levels import Levels
from irstream.table.columns import check_width, no_rows
from irstream.table.options import ReadOptions
from irstream.text.wording import excerpt

_MOST_UNIT_LINES = 2  # below the header. More lines without numbers are rows, with typos


def find_header(lines: Sequence[Line], width: int, options: ReadOptions, source: str) -> Layout:
    """Tell the header from the rows, given the start of the file and the usual number of cells."""
    filled = [line for line in lines if any(line.cells)]
    if not filled:
        raise InputError(f"Found no rows in {source}. Check the path, and that its first quote is closed.")
    if options.columns is None:
        check_width(width, source)
    table = Head([line for line in filled if not line.is_remark] or filled, width, options)
    searched = options.header is None or (options.header and options.skip_lines is None)
    if searched and (layout := Levels(table).layout(source)):
        return layout
    if options.skip_lines is not None and options.header is not None:
        header, first = (filled[0], filled[0]) if options.header else (None, filled[0])
    else:
        first = table.first_row()
        above = [line for line in filled if line.record.line < first.record.line]
        header = table.best_header(above) if options.header is not False else None
        first = first if header else table.first_without_header(first)
        if header is None and (options.header or (options.header is None and table.is_header(first, source))):
            header = first
    notes = []
    if header is None:
        names = tuple(
            map(str, range(max(len(line.cells) for line in table.lines if len(line.cells) <= width)))
        )
        start, skip = first, first.record.line - 1
        if options.header is None:
            notes.append(
                f"{source} has no header, so its columns are numbered. If it has one, pass --header."
            )
    else:
        names, start, skip = table.names(header, source), header, header.last_line
        between = [line for line in table.lines if skip < line.record.line < first.record.line]
        if between and len(between) <= _MOST_UNIT_LINES and all(map(table.is_units, between)):
            skip = between[-1].last_line
            notes.append(f"Line {skip} of {source} is taken for units or a second header, and is not read.")
        elif options.header is None and table.numbers(header):
            notes.append(
                f"The numbers on line {skip} of {source} are taken for names. If not, pass --no-header."
            )
    if titles := [line for line in filled if line.record.line < start.record.line and not line.is_remark]:
        title = excerpt(" ".join(titles[0].cells).strip())
        notes.append(
            f"The table in {source} starts on line {start.record.line}. What stands above it is not read "
            f"({title}). If that is wrong, set --skip-lines and --header."
        )
    if header is not None and filled[-1].last_line <= skip and len(lines) < 3:
        raise no_rows(source)
    return Layout(names, header.record.text if header else None, skip, notes)
