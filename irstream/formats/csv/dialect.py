"""Work out a text file's encoding and delimiter from its start."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.encoding import find_encoding, repair
from irstream.formats.csv.head import Line
from irstream.formats.csv.header import find_header
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import open_bytes, open_lines, records
from irstream.formats.decoding.spellings import decimal_votes, is_number
from irstream.table.columns import no_rows
from irstream.table.options import ReadOptions

# In order of preference: a comma turns up inside cells far more often than a tab does.
_DELIMITERS = "\t;|,"
# How much of the start is judged. More tells dialects apart more surely, and slows the opening of each file.
_HEAD_BYTES, _MOST_LINES = 2**16, 1000
_FEWEST_LINES, _WIDE_HEAD_BYTES = 12, 2**22  # long lines are read on, until there are so many or so much
_MOST_REMARKS = 100_000  # lines, with blank ones and comments, after which the search for rows ends
_CELLS_SCORED, _LINES_SCORED = 200, 100  # the first cells of the last lines, for each delimiter that is tried
_TIE_LINES = 20  # that are looked at to choose between two delimiters
_MARKUP_LINES = 3  # in which JSON, XML or HTML shows, even if it is indented


class _Candidate(NamedTuple):
    """A way to split the start of the file. `score` counts the characters that then belong to numbers."""

    delimiter: str
    lines: list[Line]
    width: int
    score: int


def sniff(location: str, compression: str | None, options: ReadOptions) -> tuple[CsvOrigin, list[str]]:
    """How the file is written, and warnings about what had to be assumed."""
    source = storage.redact(location)
    version = storage.version(location, options.storage_options)
    origin = CsvOrigin(location, options.storage_options, compression, "utf-8", version=version)
    with open_bytes(origin) as file:
        origin = replace(origin, encoding=find_encoding(file.read(_HEAD_BYTES), options.encoding, source))
    skipped, head = _head(origin, options.skip_lines or 0)
    delimiter = options.delimiter
    if head and (declared := re.fullmatch(r'"?sep=([^"\r\n])"?[,;\t]*\s*', head[0], re.IGNORECASE)):
        delimiter = delimiter or declared[1]
        skipped.append(head.pop(0))
    if not any(line.strip() for line in head):
        raise no_rows(source)
    if re.match(
        r'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!doctype|<html|\[[-\d][^\n]*\]\s*\n)',
        "".join(head[:_MARKUP_LINES]),
        re.I,
    ):
        raise InputError(
            f"{source} looks like JSON, XML or HTML. "
            "Convert it to CSV, Parquet, or JSON Lines with one object on each line."
        )
    split = (
        _split(head, len(skipped), origin, delimiter)
        if delimiter
        else _best_split(head, len(skipped), origin)
    )
    layout = find_header(split.lines, split.width, options, source)
    body = [line for line in split.lines if line.record.line > layout.skip_lines]
    votes = decimal_votes(
        cell for line in body for cell in line.cells[:_CELLS_SCORED] if "." in cell or "," in cell
    )
    return replace(
        origin,
        delimiter=split.delimiter,
        decimal=options.decimal or votes.decimal,
        names=layout.names,
        header=layout.header,
        skip_lines=layout.skip_lines,
        preamble="".join([*skipped, *head][: layout.skip_lines]),
    ), layout.warnings


def _head(origin: CsvOrigin, skip: int) -> tuple[list[str], list[str]]:
    """The lines that the user skips, and enough of the next ones to judge by."""
    head: list[str] = []
    size = counted = 0
    with open_lines(origin) as lines:
        skipped = [line for _, line in zip(range(skip), lines, strict=False)]
        for line in lines:
            head.append(line)
            if line.strip() and not line.startswith("#"):
                size, counted = size + len(line), counted + 1
            most_bytes = _HEAD_BYTES if counted >= _FEWEST_LINES else _WIDE_HEAD_BYTES
            if counted >= _MOST_LINES or size >= most_bytes or len(head) > _MOST_REMARKS:
                break
    return skipped, head


def _split(head: Sequence[str], skipped: int, origin: CsvOrigin, delimiter: str) -> _Candidate:
    lines = []
    # The head may end inside a quoted cell. A quote that is really left open is reported by the full read.
    with suppress(InputError):
        for record in records(head, replace(origin, delimiter=delimiter), skipped):
            lines.append(Line(record, [repair(cell).strip() for cell in record.split(delimiter)]))
    filled = [line for line in lines if any(line.cells) and not line.is_remark] or lines
    counts = Counter(len(line.cells) for line in filled)
    # Rows of data outvote titles and notes, however many of those there are.
    with_numbers = Counter(
        len(line.cells) for line in filled if any(map(is_number, line.cells[:_CELLS_SCORED]))
    )
    width = max(counts, key=lambda count: (with_numbers[count] * count, counts[count], count), default=1)
    scored = (cell for line in filled[-_LINES_SCORED:] for cell in line.cells[:_CELLS_SCORED])
    return _Candidate(delimiter, lines, width, sum(len(cell) for cell in scored if is_number(cell)))


def _best_split(head: Sequence[str], skipped: int, origin: CsvOrigin) -> _Candidate:
    text = "".join(head)
    absent = next((delimiter for delimiter in ",;\t|" if delimiter not in text), "\x1f")
    single = _split(head, skipped, origin, absent)
    candidates = [_split(head, skipped, origin, delimiter) for delimiter in _DELIMITERS if delimiter in text]
    best = max((one for one in candidates if one.width > 1), key=_merit, default=None)
    if " " in text and (spaced := _split(head, skipped, origin, " ")).width > 1:
        last = [line.cells for line in spaced.lines if line.cells][-_TIE_LINES:]
        all_numbers = sum(all(map(is_number, cells[:_CELLS_SCORED])) for cells in last) > len(last) / 2
        if spaced.score > (best.score if best else 0) and (best is None or all_numbers):
            best = spaced
    if best is None:
        return single
    if best.score > single.score or not single.score:
        return best
    # Each line reads as one number too, as "1,5" and "1 200" do. The header decides, or else even widths.
    lines = [(whole, line) for whole, line in zip(single.lines, best.lines, strict=False) if any(whole.cells)]
    above = [
        line for whole, line in lines[:_TIE_LINES] if not is_number(whole.cells[0]) and not line.is_remark
    ]
    if above:
        return best if any(len(line.cells) >= best.width for line in above) else single
    return best if all(len(line.cells) == best.width for _, line in lines if not line.is_remark) else single


def _merit(candidate: _Candidate) -> tuple[float, float]:
    lines = [line for line in candidate.lines if any(line.cells) and not line.is_remark]
    even = sum(len(line.cells) == candidate.width for line in lines) / max(len(lines), 1)
    # Where most lines have one width, the numbers decide. A small lead in evenness breaks no tie.
    return candidate.score * (1 if even >= 0.5 else even), round(even, 1)
