"""CSV and TSV files, parsed once."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.dialect import sniff
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record, csv_rows, repair
from irstream.formats.decoding.text_columns import TextColumn
from irstream.formats.decoding.text_table import TextTable
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_BATCH_BYTES = 2**22
_BATCH_ROWS = 2**13
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|mean|итого|合計|合计|합계):?",
    re.I,
)
REMEDY = "Check --delimiter, --decimal, --skip-lines and --encoding."


def open_csv(location: str, compression: str | None, options: ReadOptions) -> Rows:
    """Open and parse a delimited text file."""
    origin, notes = sniff(location, compression, options)
    return parse_records(csv_rows(origin), origin, notes, options, storage.redact(location))


def parse_records(
    records: Iterable[Record], origin: CsvOrigin, notes: Sequence[str], options: ReadOptions, source: str
) -> Rows:
    """The table of these rows. `notes` are the warnings so far."""
    table = TextTable(origin.names, options, source)
    parser = Parser(origin, table, range(len(origin.names)))
    parser.read(records)
    rows = table.rows(parser.texts, REMEDY, nameless(origin.names, origin.header is not None))
    return replace(
        rows,
        named=origin.header is not None,
        warnings=(*notes, *parser.notes(source), *rows.warnings),
        origin=replace(origin, open_ended=parser.open_ended),
    )


def nameless(names: Sequence[str], has_header: bool) -> set[int]:
    """The columns whose names were made up."""
    return {at for at, name in enumerate(names) if not has_header or name.startswith("Unnamed: ")}


class Parser:
    """Feeds one file to a table, and notes the rows that do not fit.

    `places` has the position in the file of each of the table's columns, or None. Any further columns have
    one of the `constants` in every row.
    """

    def __init__(
        self,
        origin: CsvOrigin,
        table: TextTable,
        places: Sequence[int | None],
        constants: Sequence[object] = (),
    ) -> None:
        self._constants = {at: str(one) for at, one in enumerate(constants, len(places)) if one is not None}
        self._origin, self._table, self._places, self._width = origin, table, places, len(origin.names)
        self.texts = {
            at: TextColumn(table.names[at], table.options, origin.decimal, origin.delimiter)
            for at in table.choice.positions
        }
        self.size, self.open_ended = 0, False
        self._sums = np.zeros(len(self.texts))
        self._misfits: dict[str, tuple[int, int]] = {}
        self._totals: list[int] = []
        self._repaired = repair(origin.preamble) != origin.preamble

    def read(self, records: Iterable[Record]) -> None:
        batches = self._batches(records)
        batch = next(batches, None)
        while batch:
            following = next(batches, None)
            self._add(batch, is_last=following is None)
            self.open_ended = not batch[-1].text.endswith(("\n", "\r"))
            batch = following

    def notes(self, source: str) -> Iterator[str]:
        effects = {"more": "read as missing", "fewer": "their last cells are read as missing"}
        for kind, (count, line) in self._misfits.items():
            yield (
                f"{source} has {self._width} columns, but {kind} cells on {count:,} of its lines "
                f"(first on line {line:,}): {effects[kind]}. Correct them, or check --delimiter."
            )
        for line in self._totals:
            yield f"Line {line:,} of {source} sums up the rows above it, and is read as missing."
        if self._repaired:
            yield (
                f"{source} is not valid {self._origin.encoding}, so its other bytes are read as cp1252. "
                "If names or labels look wrong, set --encoding."
            )

    def _batches(self, records: Iterable[Record]) -> Iterator[list[Record]]:
        batch: list[Record] = []
        # Each column costs a few calls a batch, so a wide file takes larger ones.
        size, most = 0, max(_BATCH_BYTES, 2048 * self._width)
        for record in records:
            batch.append(record)
            size += len(record.text)
            if size >= most or len(batch) >= _BATCH_ROWS:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _add(self, batch: list[Record], *, is_last: bool) -> None:
        cells = self._cells(batch)
        lines = np.array([record.line for record in batch])
        starts = np.arange(len(batch)) * self._width

        def column(at: int) -> pa.Array:
            if at < len(self._places) and (place := self._places[at]) is not None:
                return cells.take(starts + place)
            return pa.repeat(pa.scalar(self._constants.get(at), cells.type), len(batch))

        values = np.array([text.parse(column(at), lines) for at, text in self.texts.items()])
        with np.errstate(all="ignore"):
            self._sums += np.nansum(values, axis=1)
            if is_last:
                self._blank_totals(batch, values)
        by = self._table.choice.by
        self._table.add(list(values), None if by is None else column(by))
        self.size += len(batch)

    def _cells(self, batch: list[Record]) -> pa.Array:
        """The cells of these records, row after row, with exactly one for each column."""
        delimiter = self._origin.delimiter
        if all(record.cells is None for record in batch):
            split = pc.split_pattern(
                self._to_arrow([record.text.rstrip("\r\n") for record in batch]), delimiter
            )
            if (pc.list_value_length(split).to_numpy() == self._width).all():
                return split.flatten()
        cells: list[str] = []
        for record in batch:
            row = record.split(delimiter)
            cells += row if len(row) == self._width else self._fit(row, record.line)
        return self._to_arrow(cells)

    def _fit(self, row: list[str], line: int) -> list[str]:
        extra = any(cell.strip() for cell in row[self._width :])
        if extra or any(not name.startswith("Unnamed: ") for name in self._origin.names[len(row) :]):
            kind = "more" if extra else "fewer"
            count, first = self._misfits.get(kind, (0, line))
            self._misfits[kind] = count + 1, first
        # Nobody can tell which cell of a long row was split, so none of them is trusted.
        return [""] * self._width if extra else (row + [""] * self._width)[: self._width]

    def _to_arrow(self, texts: list[str]) -> pa.Array:
        try:
            return pa.array(texts, pa.large_string())
        except UnicodeError:
            self._repaired = True
            try:
                return pa.array(list(map(repair, texts)), pa.large_string())
            except UnicodeError:
                raise InputError(f"The file is not valid {self._origin.encoding}. Set --encoding.") from None

    def _blank_totals(self, batch: list[Record], values: NDArray[np.float64]) -> None:
        """A spreadsheet's totals stand last, and either say so or equal the sums of the rows above."""
        last, above = values[:, -1], values[:, :-1]
        filled = np.isfinite(last) & (last != 0)
        # A sum of fewer than three numbers, or in one column only, is too easily a coincidence.
        telling = filled & ((np.nan_to_num(above) != 0).sum(axis=1) + self.size > 2)
        adds_up = telling.sum() > 1 and np.allclose(self._sums[filled], 2 * last[filled], 1e-9, 0)
        adds_up &= self.size + len(batch) > 5
        for at in range(len(batch) - 1, max(len(batch) - 4, -1), -1):
            says_so = any(_TOTAL.fullmatch(cell.strip()) for cell in batch[at].split(self._origin.delimiter))
            if not (says_so or (adds_up and at == len(batch) - 1)) or self._is_category(batch, at):
                return
            self._totals.append(batch[at].line)
            values[:, at] = np.nan

    def _is_category(self, batch: list[Record], at: int) -> bool:
        """Whether a word such as "average" is an ordinary value of its column."""
        cells = batch[at].split(self._origin.delimiter)
        words = {(column, cell) for column, cell in enumerate(cells) if _TOTAL.fullmatch(cell.strip())}
        return any(
            words & set(enumerate(record.split(self._origin.delimiter))) for record in batch[:at][-200:]
        )
