"""The quarantine's columns, as a text file spells them."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from irstream.formats.csv.encoding import repair
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record, records
from irstream.formats.csv.stretches import Batch, Stretch, csv_batches, texts_of
from irstream.formats.split import note_names
from irstream.table.columns import UNNAMED
from irstream.text.safety import spreadsheet


def as_text(reason: str) -> str:
    """The reason, such that a spreadsheet does not take it for a formula."""
    return spreadsheet(reason, "column ")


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
        first = origin.names[0]
        row_names = first.startswith(f"{UNNAMED}0") and cells[0].strip() not in ("", first)
        padding = [self._empty] * (len(origin.names) - len(cells) - row_names)
        above, _, below = origin.preamble.rpartition(origin.header)
        names = note_names(self.taken or origin.names)
        lower = (self._extended(level.text, [self._empty] * len(names)) for level in levels)
        return "".join([above, self._extended(top.text, [*padding, *names]), *lower, below])

    def rows(self, batch: Batch, notes: pa.Table) -> str:
        """Quarantined rows, each with its notes."""
        positions, scores, reasons = notes.to_pydict().values()
        if isinstance(batch, Stretch) and batch.columns([]) is not None:
            texts = texts_of(batch)
        else:
            fitted = list(map(self._fitted, batch, reasons))
            texts, reasons = [text for text, _ in fitted], [reason for _, reason in fitted]
        quoted = {one: '"' + self._spelt(as_text(one)).replace('"', '""') + '"' for one in set(reasons)}
        added = zip(
            map(str, positions), map(self._number, scores), map(quoted.__getitem__, reasons), strict=True
        )
        return "".join(map(self._extended, texts, added))

    def _fitted(self, record: Record, reason: str) -> tuple[str, str]:
        """A row with one cell for each column, so that its notes stand under their names, and its reason."""
        delimiter, width = self.origin.delimiter, len(self.origin.names)
        cells = record.split(delimiter)
        if len(cells) <= width:
            return self._extended(record.text, [self._empty] * (width - len(cells))), reason
        surplus = cells[width:] if any(cell.strip() for cell in cells[width:]) else []
        text = self._joined([*cells[: width - 1], delimiter.join([cells[width - 1], *surplus])])
        end = record.text[len(record.text.rstrip("\r\n")) :]
        return text + end, f"{len(cells)} cells where the table has {width}" if surplus else reason

    def _number(self, score: float | None) -> str:
        if score is None:
            return self._empty
        number = f"{score:.6g}".replace(".", self.origin.decimal or ".")
        return f'"{number}"' if self.origin.delimiter in number else number

    @property
    def _empty(self) -> str:
        return '""' if self.origin.delimiter == " " else ""

    def _extended(self, text: str, cells: Sequence[str]) -> str:
        body = text.rstrip("\r\n")
        end = text[len(body) :] or ("\r\n" if self.origin.preamble.endswith("\r\n") else "\n")
        return self.origin.delimiter.join([body, *cells]) + end

    def _joined(self, cells: Sequence[str]) -> str:
        line = io.StringIO()
        csv.writer(line, delimiter=self.origin.delimiter).writerow(cells)
        return line.getvalue().removesuffix("\r\n")

    def _spelt(self, reason: str) -> str:
        """The reason in letters that the file can hold. Names read as cp1252 go back as that."""
        if repair(self.origin.preamble) != self.origin.preamble:
            return reason.encode("cp1252", "replace").decode("ascii", "surrogateescape")
        return reason.encode(self.origin.encoding, "replace").decode(self.origin.encoding)
