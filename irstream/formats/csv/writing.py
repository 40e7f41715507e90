"""CSV and TSV: each row's text is copied, and never parsed and printed again."""

from __future__ import annotations

import codecs
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO, Any

import numpy as np
import pyarrow as pa

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.notation import Notation
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import open_bytes
from irstream.formats.csv.stretches import between, chosen_of, text_of
from irstream.formats.source import COMPRESSED
from irstream.formats.split import Split
from irstream.formats.writer import Job, Writer, rewritten
from irstream.storage.drafts import Draft
from irstream.table.rows import Rows

_PLAIN = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson")
_BIG_ENDIAN = {"utf-16": codecs.BOM_UTF16_BE, "utf-32": codecs.BOM_UTF32_BE}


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
        if not split.count(quarantined):
            return
        for batch in between(notation.batches(), 0, len(span)):
            stop = start + len(batch)
            rows = chosen_of(batch, split.chosen(quarantined, start, stop))
            file.write(notation.rows(rows, split.notes(start, stop)) if quarantined else text_of(rows))
            start = stop
        if start < span.stop:
            raise rewritten(storage.redact(origin.location))


@contextmanager
def _open_text(origin: CsvOrigin, draft: Draft, name: str) -> Iterator[IO[str]]:
    """The draft, in the input's encoding and, unless its name says otherwise, the input's compression."""
    from fsspec.compression import compr

    path, suffix = (f"{draft.path}/{name}", "") if name else (draft.path, draft.target.suffix)
    compression = None if suffix in _PLAIN else COMPRESSED.get(suffix, origin.compression)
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
            file = stack.enter_context(pa.CompressedOutputStream(file, "zstd"))
        elif compression:
            file = stack.enter_context(compr[compression](file, mode="wb"))
        text = io.TextIOWrapper(file, origin.encoding + "-be" * big_endian, "surrogateescape", newline="")
        text.write("\ufeff" * big_endian)
        yield text
        text.detach()
