"""A delimited text file and its dialect."""

from __future__ import annotations

from dataclasses import dataclass, field

from irstream.storage import StorageOptions
from irstream.table.origin import Origin


@dataclass(frozen=True)
class CsvOrigin(Origin):
    """A delimited text file. `csv_batches(origin)` gives its rows, the first at position 0.

    Attributes:
        compression: As fsspec names it, or None.
        encoding: Decoding and encoding with `errors="surrogateescape"` gives the file's bytes back.
        delimiter: " " stands for any run of spaces and tabs.
        decimal: The decimal mark, where the start of the file shows it.
        names: The name of every column, numeric or not.
        header: The text of the header's line or lines, or None.
        skip_lines: The number of lines before the first row: titles, the header and units.
        preamble: The text of those lines.
        version: Changes when the file is written again.
        open_ended: Whether the last row has no line end.
    """

    location: str = field(repr=False)
    storage_options: StorageOptions = field(repr=False)
    compression: str | None
    encoding: str
    delimiter: str = ","
    decimal: str | None = None
    names: tuple[str, ...] = ()
    header: str | None = None
    skip_lines: int = 0
    preamble: str = ""
    version: str = ""
    open_ended: bool = False

    def unfinished(self) -> int:
        """A writer flushes in mid-line."""
        return int(self.open_ended)
