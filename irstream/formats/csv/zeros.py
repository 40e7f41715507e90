"""Notice zero bytes, which a crash leaves in the place of rows and of their line ends."""

from __future__ import annotations

from collections.abc import Iterator

from irstream import storage
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import line_ends


class Zeros:
    """Is shown a file's text. Some exporters write a NUL for an empty text, so one is no cause to refuse."""

    def __init__(self, origin: CsvOrigin) -> None:
        self._origin = origin
        self._line: int | None = None
        self.see(origin.preamble, 0)

    def see(self, text: str, before: int) -> None:
        """Look at a text that has so many lines `before` it."""
        if self._line is None and self._origin.delimiter != "\0" and (at := text.find("\0")) >= 0:
            self._line = before + 1 + line_ends(text[:at])

    def notes(self) -> Iterator[str]:
        if self._line is not None:
            yield (
                f"{storage.redact(self._origin.location)} has NUL bytes (first on line {self._line:,}). "
                "If a crash or a broken copy left them, rows there are lost, cut short or run together: "
                "get the file again."
            )
