"""CSV and TSV: each row's text is copied, and never parsed and printed again."""

from __future__ import annotations

import codecs
import csv
import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record, open_bytes, records, repair
from irstream.formats.csv.stretches import Batch, chosen_of, csv_batches, text_of
from irstream.formats.split import Split, note_names
from irstream.formats.writer import Job, Writer, rewritten
from irstream.storage.drafts import Draft
from irstream.table.rows import Rows
from irstream.text.safety import spreadsheet

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zst": "zstd", ".zip": "zip"}
_PLAIN = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson")
_BIG_ENDIAN = {"utf-16": codecs.BOM_UTF16_BE, "utf-32": codecs.BOM_UTF32_BE}


def as_text(reason: str) -> str:
    """The reason, such that a spreadsheet does not take it for a formula."""
    return spreadsheet(reason, "column ")


class CsvWriter(Writer):
    """One task writes each output, since only a read from the start can tell where a record begins."""

    def __init__(self, read: Callable[[], Rows], notation: Callable[[CsvOrigin], Notation]) -> None:
        super().__init__(rows := read())
        assert isinstance(rows.origin, CsvOrigin)
        self._origin, self._read, self._notation = rows.origin, read, notation(rows.origin)

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        return [draft.job(write_rows, self._notation, range(self.rows.size), draft, split)]

    def check_unchanged(self) -> None:
        """A file that was written to may only have grown. Its old rows then still parse to the same cells."""
        rows, origin = self.rows, self._origin
        if storage.version(origin.location, origin.storage_options) == origin.version:
            return
        try:
            now = self._read().between(0, rows.size)
        except InputError:
            raise rewritten(rows.name) from None
        assert isinstance(now.origin, CsvOrigin)
        if (now.columns, now.size, now.origin.preamble) != (rows.columns, rows.size, origin.preamble) or any(
            not np.array_equal(old.load().values, new.load().values, equal_nan=True)
            for old, new in zip(rows.blocks, now.blocks, strict=True)
        ):
            raise rewritten(rows.name)


def write_rows(notation: Notation, span: range, draft: Draft, split: Split, name: str = "") -> None:
    """Copy the chosen rows of a file that has these positions. `name` is its path in a folder of outputs."""
    quarantined, origin, start = draft.target.is_quarantine, notation.origin, span.start
    with _open_text(origin, draft, name) as file:
        file.write(notation.preamble() if quarantined else origin.preamble)
        if not (span and split.count(quarantined)):
            return
        for batch in notation.batches():
            stop = min(start + len(batch), span.stop)
            rows = chosen_of(batch[: stop - start], split.chosen(quarantined, start, stop))
            if quarantined:
                file.write("".join(map(notation.row, rows, *split.notes(start, stop).to_pydict().values())))
            else:
                file.write(text_of(rows))
            if (start := stop) == span.stop:
                return
        raise rewritten(storage.redact(origin.location))


@contextmanager
def _open_text(origin: CsvOrigin, draft: Draft, name: str) -> Iterator[IO[str]]:
    """The draft, in the input's encoding and, unless its name says otherwise, the input's compression."""
    from fsspec.compression import compr

    path, suffix = (f"{draft.path}/{name}", "") if name else (draft.path, draft.target.suffix)
    compression = None if suffix in _PLAIN else _COMPRESSIONS.get(suffix, origin.compression)
    with open_bytes(origin) as source:
        # Python would write these encodings in this machine's byte order.
        big_endian = origin.encoding in _BIG_ENDIAN and source.read(4).startswith(
            _BIG_ENDIAN[origin.encoding]
        )
    with ExitStack() as stack:
        file: Any = stack.enter_context(storage.writing(path, draft.target.options))
        if compression == "zip":
            archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
            file = stack.enter_context(archive.open(PurePath(path).stem, "w", force_zip64=True))
        elif compression == "zstd":
            import pyarrow

            file = stack.enter_context(pyarrow.CompressedOutputStream(file, "zstd"))
        elif compression:
            file = stack.enter_context(compr[compression](file, mode="wb"))
        text = io.TextIOWrapper(file, origin.encoding + "-be" * big_endian, "surrogateescape", newline="")
        text.write("\ufeff" * big_endian)
        yield text
        text.detach()


@dataclass(frozen=True)
class Notation:
    """Adds the quarantine's columns to the header and to rows, in the file's own dialect.

    Their names avoid those `taken` in a whole folder, or else the file's own.
    """

    origin: CsvOrigin
    taken: Sequence[str] = ()

    def batches(self) -> Iterator[Batch]:
        return csv_batches(self.origin)

    def preamble(self) -> str:
        origin = self.origin
        if origin.header is None:
            return origin.preamble
        top, *levels = records(io.StringIO(origin.header, newline=""), origin)
        cells = top.split(origin.delimiter)
        # R's header is one cell short, and stays so: that is how readers know its row names.
        row_names = origin.names[0].startswith("Unnamed: 0") and cells[0].strip() not in ("", origin.names[0])
        padding = [self._empty] * (len(origin.names) - len(cells) - row_names)
        above, _, below = origin.preamble.rpartition(origin.header)
        names = note_names(self.taken or origin.names)
        lower = (self._extended(level.text, [self._empty] * len(names)) for level in levels)
        return "".join([above, self._extended(top.text, [*padding, *names]), *lower, below])

    def row(self, record: Record, position: int, score: float | None, reason: str) -> str:
        delimiter, width = self.origin.delimiter, len(self.origin.names)
        text, cells = record.text, record.split(delimiter)
        if len(cells) > width:  # the last column takes the surplus, so that the notes stay under their names
            surplus = cells[width:] if any(cell.strip() for cell in cells[width:]) else []
            fitted = [*cells[: width - 1], delimiter.join([cells[width - 1], *surplus])]
            text = self._joined(fitted) + text[len(text.rstrip("\r\n")) :]
            reason = f"{len(cells)} cells where the table has {width}" if surplus else reason
        number = "" if score is None else f"{score:.6g}".replace(".", self.origin.decimal or ".")
        padding = [self._empty] * (width - len(cells))
        quoted = '"' + self._spelt(as_text(reason)).replace('"', '""') + '"'
        number = f'"{number}"' if delimiter in number else number or self._empty
        return self._extended(text, [*padding, str(position), number, quoted])

    @property
    def _empty(self) -> str:
        return '""' if self.origin.delimiter == " " else ""

    def _extended(self, text: str, cells: Sequence[str]) -> str:
        body = text.rstrip("\r\n")
        usual_end = "\r\n" if self.origin.preamble.endswith("\r\n") else "\n"
        return self.origin.delimiter.join([body, *cells]) + (text[len(body) :] or usual_end)

    def _joined(self, cells: Sequence[str]) -> str:
        line = io.StringIO()
        csv.writer(line, delimiter=self.origin.delimiter).writerow(cells)
        return line.getvalue().removesuffix("\r\n")

    @cached_property
    def _is_repaired(self) -> bool:
        return repair(self.origin.preamble) != self.origin.preamble

    def _spelt(self, reason: str) -> str:
        """The reason in letters that the file can hold. Names read as cp1252 go back as that."""
        if self._is_repaired:
            return reason.encode("cp1252", "replace").decode("ascii", "surrogateescape")
        return reason.encode(self.origin.encoding, "replace").decode(self.origin.encoding)
