"""Take the rows of a text file a few megabytes at a time, wherever its quotes leave no doubt about them.

Elsewhere `records` decides, a line at a time. Both ways give the same rows and the same cells.
"""

from __future__ import annotations

import codecs
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from typing import IO, Any, overload

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from irstream.arrays import Integers, Mask
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import (
    BLANK,
    LONGEST_LINE,
    Record,
    is_row,
    lines_of,
    open_text,
    records,
    within_limit,
)
from irstream.formats.csv.zeros import Zeros

BATCH_ROWS = 2**13  # that are held as Python objects at once, where a file goes line by line
# A larger batch takes fewer calls of Arrow, and more memory on each thread.
_BATCH_BYTES, _BYTES_A_COLUMN = 2**22, 2**11
_LF, _CR, _QUOTE = b'\n\r"'
# Rows that begin with more empty cells than this are looked at one by one.
_MOST_BLANKS = 32
# These are neither a number nor a label. As nulls, they leave the rest of their column to Arrow's parser.
_NULLS = ["", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"]


@dataclass(frozen=True, eq=False, repr=False)
class Stretch(Sequence[Record]):
    """Rows as they lie in some UTF-8 `content`, each from its start to its stop, and their `lines`."""

    origin: CsvOrigin
    content: bytes
    starts: Integers
    stops: Integers
    lines: Integers

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, rows: int) -> Record: ...
    @overload
    def __getitem__(self, rows: slice | Mask | Integers) -> Stretch: ...
    def __getitem__(self, rows: Any) -> Record | Stretch:
        if isinstance(rows, int):
            return next(iter(self[np.array([rows])]))
        return replace(self, starts=self.starts[rows], stops=self.stops[rows], lines=self.lines[rows])

    def __iter__(self) -> Iterator[Record]:
        for text, line in zip(texts_of(self), self.lines.tolist(), strict=True):
            yield next(records([text], self.origin, line - 1)) if '"' in text else Record(line, text, None)

    def joined(self) -> bytes:
        """The text of these rows, and of nothing between them."""
        if not len(self):
            return b""
        apart = self.starts[1:] != self.stops[:-1]
        starts, stops = self.starts[np.append(True, apart)], self.stops[np.append(apart, True)]
        return b"".join(map(self.content.__getitem__, map(slice, starts.tolist(), stops.tolist())))

    def columns(self, places: Sequence[int]) -> dict[int, pa.Array] | None:
        """The cells at these places in each row, or None unless each row has one cell for each column."""
        if not len(self):
            return None
        text, names = self.joined(), [f"f{place}" for place in places]
        # Arrow counts the columns in the first row, and drops a byte-order mark there.
        if len(self[0].split(self.origin.delimiter)) != len(self.origin.names) or text[:3] == codecs.BOM_UTF8:
            return None
        try:
            table = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(use_threads=False, block_size=len(text) + 1, autogenerate_column_names=True),
                csv.ParseOptions(delimiter=self.origin.delimiter, newlines_in_values=True),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.large_string()),
                    null_values=_NULLS,
                    strings_can_be_null=True,
                    include_columns=names or ["f0"],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != len(self):
            return None
        return {
            place: column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            for place, column in zip(places, table.columns, strict=False)
        }


Batch = Stretch | list[Record]


def csv_batches(origin: CsvOrigin, zeros: Zeros | None = None) -> Iterator[Batch]:
    """The records below the preamble that are rows, in order: the n-th has the position n in `Rows`."""
    runs: Iterator[tuple[type, Any]] = groupby(_pieces(origin, zeros or Zeros(origin)), type)
    for kind, run in runs:
        yield from run if kind is Stretch else batched(run, origin)


def batched(rows: Iterable[Record], origin: CsvOrigin) -> Iterator[list[Record]]:
    """Single rows, gathered into batches."""
    batch: list[Record] = []
    size, most = 0, _batch_size(origin)
    for record in rows:
        batch.append(record)
        size += len(record.text)
        if size >= most or len(batch) >= BATCH_ROWS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def text_of(batch: Batch) -> str:
    """The rows as the file has them."""
    return batch.joined().decode() if isinstance(batch, Stretch) else "".join(texts_of(batch))


def texts_of(batch: Batch) -> list[str]:
    """Each row's text."""
    if not isinstance(batch, Stretch):
        return [row.text for row in batch]
    content, spans = batch.content, zip(batch.starts.tolist(), batch.stops.tolist(), strict=True)
    return [content[start:stop].decode() for start, stop in spans]


def between(batches: Iterable[Batch], start: int, stop: int = sys.maxsize) -> Iterator[Batch]:
    """The rows from position `start` up to `stop`. No later batch is read."""
    for batch in batches if start < stop else ():
        if part := batch[max(start, 0) : stop]:
            yield part
        start, stop = start - len(batch), stop - len(batch)
        if stop <= 0:
            return


def chosen_of(batch: Batch, chosen: Mask) -> Batch:
    """Only these rows."""
    return (
        batch[chosen] if isinstance(batch, Stretch) else [batch[at] for at in np.flatnonzero(chosen).tolist()]
    )


def _batch_size(origin: CsvOrigin) -> int:
    """Each column costs a few calls a batch, so a wide file takes larger ones."""
    return max(_BATCH_BYTES, min(_BYTES_A_COLUMN * len(origin.names), LONGEST_LINE))


def _pieces(origin: CsvOrigin, zeros: Zeros) -> Iterator[Stretch | Record]:
    with open_text(origin) as file:
        rest = lines_of(file)
        number = sum(1 for _ in islice(within_limit(rest, origin), origin.skip_lines))
        while text := _whole_lines(file, _batch_size(origin)):
            if found := _locate(text, origin, number):
                zeros.see(text, number)
                stretch, number = found
                yield from [stretch] * bool(stretch)
                continue
            # The last record may go on in the rest of the file.
            own = io.StringIO(text, newline="")
            for record in records(within_limit(chain(own, rest), origin, number), origin, number):
                zeros.see(record.text, record.line - 1)
                if is_row(record, origin):
                    yield record
                if own.tell() == len(text):
                    number = record.last_line
                    break


def _whole_lines(file: IO[str], size: int) -> str:
    """About so many characters. They end with a line, and if they soon can, outside of quotes."""
    parts, lines = [file.read(size)], lines_of(file)
    quotes = parts[0].count('"') if '"' in parts[0] else 0
    for line in lines:
        parts.append(line)
        quotes, size = quotes + line.count('"'), size - len(line)
        if quotes % 2 == 0 or size < 0:
            break
    return "".join(parts)


def _locate(text: str, origin: CsvOrigin, before: int) -> tuple[Stretch, int] | None:
    """The rows of a text with so many lines `before` it, and the number of its last line. None in doubt."""
    if origin.delimiter == " " or not origin.delimiter.isascii() or origin.delimiter == "\0":
        return None
    try:
        content = text.encode()
    except UnicodeError:
        return None
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(codes == _LF)
    if _CR in content:
        returns = np.flatnonzero(codes == _CR)
        if len(alone := returns[codes.take(returns + 1, mode="clip") != _LF]):
            ends = np.union1d(ends, alone)
    if content[-1] not in (_LF, _CR):
        ends = np.append(ends, len(content) - 1)
    lasts = np.arange(len(ends))  # the last line of each record
    if _QUOTE in content:
        quotes = np.flatnonzero(codes == _QUOTE)
        if not _enclose_cells(quotes, codes, origin.delimiter):
            return None
        lasts = lasts[np.searchsorted(quotes, ends, "right") % 2 == 0]
    stops = ends[lasts] + 1
    starts = np.append(0, stops[:-1])
    if (stops - starts).max() > LONGEST_LINE:
        return None
    every = Stretch(origin, content, starts, stops, before + np.append(1, lasts[:-1] + 2))
    rows = _surely_rows(codes, starts, origin.delimiter)
    rows[~rows] = [is_row(record, origin) for record in every[~rows]]
    return every[rows], before + len(ends)


def _enclose_cells(quotes: Integers, codes: NDArray[np.uint8], delimiter: str) -> bool:
    """Whether each quote opens a cell, closes one or is doubled within one, as in RFC 4180."""
    # At either end of the text, a quote is clipped to its own neighbour.
    beside = np.append(codes.take(quotes[::2] - 1, mode="clip"), codes.take(quotes[1::2] + 1, mode="clip"))
    return len(quotes) % 2 == 0 and bool(_among(f'\r\n"{delimiter}')[beside].all())


def _surely_rows(codes: NDArray[np.uint8], starts: Integers, delimiter: str) -> Mask:
    """Whether each record shows by its first letter that it is neither blank nor a comment."""
    passed, doubtful = _among(f' \t"{delimiter}'), _among(f"{BLANK}{delimiter}#`")
    firsts = codes[starts]
    open_ = np.arange(len(starts))
    for step in range(1, _MOST_BLANKS):
        if not len(open_ := open_[passed[firsts[open_]]]):
            break
        firsts[open_] = codes.take(starts[open_] + step, mode="clip")
    return ~doubtful[firsts]


def _among(letters: str) -> Mask:
    """For each byte, whether one of these letters begins with it."""
    table = np.zeros(256, bool)
    table[[letter.encode()[0] for letter in letters]] = True
    return table
