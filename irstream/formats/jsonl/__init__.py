"""JSON Lines: one object on each line."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import open_bytes
from irstream.formats.protocol import Format
from irstream.formats.source import COMPRESSED, Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer

_HEAD_BYTES = 64  # that are decompressed to look for `_START`
# After any byte-order mark, and without the NULs of UTF-16. Lines of lists are refused here, since as CSV
# they would lose their first and last columns.
_START = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\x1e]*(\{\s*["}]|\["|\[-?\d+(\.\d|, ?[^ ]))')


class JsonLines(Format):
    """One file, which may be compressed as a CSV file may."""

    name = "JSON Lines"
    suffixes = (".jsonl", ".ndjson", ".json", *COMPRESSED)

    def detects(self, source: Source) -> bool:
        if source.kind != "file" or (source.compression == "zip" and len(source.zipped) != 1):
            return False
        head = source.head
        if source.compression:
            with open_bytes(
                CsvOrigin(source.location, source.storage_options, source.compression, "")
            ) as file:
                head = file.read(_HEAD_BYTES)
        by_name = re.search(r"\.(jsonl|ndjson)(\.\w+)?$", source.location, re.IGNORECASE)
        commented = source.location.lower().endswith(".json") and head.startswith(b"//")
        return bool(_START.match(head.replace(b"\0", b"")) or by_name or commented)

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.jsonl.reading import open_json_lines

        return open_json_lines(source.location, source.compression, options.for_table())

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.csv.writing import CsvWriter
        from irstream.formats.jsonl.writing import JsonNotation

        return CsvWriter(lambda: self.read(source, options), JsonNotation)
