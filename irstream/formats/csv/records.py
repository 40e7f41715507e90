"""Stream the records of a delimited text file. This alone decides what counts as a row."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any, NamedTuple

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.source import zip_contents

LONGEST_LINE = 2**26  # characters. It bounds the memory that a missing line end or quote can take
BLANK = ' \t\r\n\0\x1a\xa0"'
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|([^ \t\r\n]+)')


class Record(NamedTuple):
    """One record: its first line's number (from 1), and its text with the line end.

    `cells` is None if splitting the text at the delimiter gives them.
    """

    line: int
    text: str
    cells: list[str] | None

    def split(self, delimiter: str) -> list[str]:
        """The cells, unquoted."""
        return self.text.rstrip("\r\n").split(delimiter) if self.cells is None else self.cells

    @property
    def last_line(self) -> int:
        """The number of its last line."""
        return self.line + line_ends(self.text.rstrip("\r\n"))

    @property
    def is_ended(self) -> bool:
        """Whether it has its line end, which the last one of a file may lack."""
        return self.text.endswith(("\n", "\r"))


def line_ends(text: str) -> int:
    """How many a text has, of any kind."""
    return len(re.findall(r"\r\n|\r|\n", text))


def is_row(record: Record, origin: CsvOrigin) -> bool:
    """Blank lines, lines of bare delimiters and comments are not."""
    start = record.text.lstrip(BLANK + origin.delimiter)
    return bool(start) and not (start[0] in "#`" and _is_comment(record, origin.delimiter, len(origin.names)))


def _is_comment(record: Record, delimiter: str, width: int) -> bool:
    """Whether it is a remark or a code fence. "#N/A" and "#12" in the first column are cells."""
    text = record.text.lstrip()
    if text.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?]|#+(?! ))", text):
        return len(record.split(delimiter)) != width or (text.startswith("# ") and width == 1)
    return text.startswith("```")


def records(lines: Iterable[str], origin: CsvOrigin, number: int = 0) -> Iterator[Record]:
    """Every record in these lines, blank ones too. `number` lines came before them."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    feed = _Feed(iter(lines))
    dialect: dict[str, Any] = {"delimiter": origin.delimiter, "skipinitialspace": True}
    reader = csv.reader(feed, **dialect)
    for line in feed.lines:
        number += 1
        if origin.delimiter == " ":
            yield Record(number, line, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)])
        elif '"' not in line:
            yield Record(number, line, None)
        else:
            feed.first = line
            try:
                cells = next(reader)
                if feed.taken or feed.ended:
                    # A stray quote would swallow the rows up to the next one. Strict parsing shows it.
                    next(csv.reader([line, *feed.taken], strict=True, **dialect))
                    if sum(map(len, feed.taken)) > LONGEST_LINE:
                        raise csv.Error("limit")
            except csv.Error as error:
                where = (
                    f"within {LONGEST_LINE:,} characters" if "limit" in str(error) else "at the end of a cell"
                )
                raise InputError(
                    f"A quote opens on line {number:,} of {storage.redact(origin.location)} and is not "
                    f"closed {where}. Correct that line, or check --delimiter and --skip-lines."
                ) from None
            yield Record(number, "".join([line, *feed.taken]), cells)
            number += len(feed.taken)
            feed.taken.clear()


@contextmanager
def open_bytes(origin: CsvOrigin) -> Iterator[IO[bytes]]:
    """The file's content, decompressed."""
    from fsspec.compression import compr

    with storage.open_to_decode(origin.location, origin.storage_options) as file, ExitStack() as stack:
        if origin.compression == "zip":
            archive = stack.enter_context(zipfile.ZipFile(file))
            file = stack.enter_context(archive.open(zip_contents(archive)[0]))
        elif origin.compression == "zstd":
            import pyarrow

            file = stack.enter_context(pyarrow.CompressedInputStream(file, "zstd"))
        elif origin.compression:
            file = stack.enter_context(compr[origin.compression](file, mode="rb"))
        yield file


@contextmanager
def open_text(origin: CsvOrigin) -> Iterator[IO[str]]:
    """The file's text, with its line ends as they are."""
    with open_bytes(origin) as file:
        try:
            yield io.TextIOWrapper(file, origin.encoding, "surrogateescape", newline="")
        except UnicodeError as error:
            raise InputError(
                f"{storage.redact(origin.location)} is not valid {origin.encoding} "
                f"({getattr(error, 'reason', error)}). Name its encoding with --encoding."
            ) from None


@contextmanager
def open_lines(origin: CsvOrigin) -> Iterator[Iterator[str]]:
    """The file's lines, with their ends, whichever kind those are."""
    with open_text(origin) as text:
        yield within_limit(lines_of(text), origin)


def lines_of(text: IO[str]) -> Iterator[str]:
    """The next lines. One that is too long is cut, just past the limit."""
    return iter(partial(text.readline, LONGEST_LINE + 1), "")


def within_limit(lines: Iterable[str], origin: CsvOrigin, before: int = 0) -> Iterator[str]:
    """The lines, unless one is too long. So many came `before` them."""
    for number, line in enumerate(lines, before + 1):
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"Line {number:,} of {storage.redact(origin.location)} is longer than the limit of "
                f"{LONGEST_LINE:,} characters. Check its line ends, or save the table as Parquet."
            )
        yield line


class _Feed:
    """Gives the csv module one line, and notes the further ones that it takes for a quoted line break."""

    def __init__(self, lines: Iterator[str]) -> None:
        self.lines = lines
        self.first: str | None = None
        self.taken: list[str] = []
        self.ended = False

    def __iter__(self) -> _Feed:
        return self

    def __next__(self) -> str:
        line, self.first = self.first, None
        if line is None:
            line = next(self.lines, None)
            if line is None:
                self.ended = True
                raise StopIteration
            self.taken.append(line)
        return line
