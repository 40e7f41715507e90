"""Turn a file's rows into numbers, several batches at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irstream.arrays import Floats
from irstream.engine.jobs import side_by_side
from irstream.errors import InputError
from irstream.formats.csv.encoding import repair, repair_note
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record
from irstream.formats.csv.stretches import BATCH_ROWS, Batch, Stretch
from irstream.formats.csv.totals import adds_up, total_rows
from irstream.formats.decoding.text_columns import TextColumn
from irstream.formats.decoding.text_table import TextTable
from irstream.table.columns import UNNAMED

# The text that is parsed side by side. More would keep more threads busy, and hold more memory.
_WAVE_BYTES = 2**24


class _Parsed(NamedTuple):
    batch: Batch
    columns: list[Floats]
    sums: Floats
    labels: pa.Array | None
    texts: Mapping[int, TextColumn]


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
        self._origin, self._table, self._width = origin, table, len(origin.names)
        self.texts = {
            at: TextColumn(table.names[at], table.options, origin.decimal, origin.delimiter)
            for at in table.choice.positions
        }
        wanted = (at for at in (*self.texts, table.choice.by) if at is not None and at < len(places))
        self._places = {at: place for at in wanted if (place := places[at]) is not None}
        self.open_ended = False
        self._misfits: dict[str, tuple[int, int]] = {}
        self._totals: list[int] = []
        self._repaired = repair(origin.preamble) != origin.preamble

    def read(self, batches: Iterable[Batch]) -> None:
        """Add all the file's rows to the table."""
        last, size, sums = None, 0, np.zeros(len(self.texts))
        for parsed in self._in_order(batches):
            if last:
                self._table.add(last.columns, last.labels)
            with np.errstate(all="ignore"):
                last, size, sums = parsed, size + len(parsed.batch), sums + parsed.sums
        if last:
            values = np.array(last.columns)
            for at in total_rows(last.batch, self._origin.delimiter, adds_up(values, sums, size)):
                self._totals.append(last.batch[at].line)
                values[:, at] = np.nan
            self._table.add(list(values), last.labels)
            self.open_ended = not last.batch[-1].is_ended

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
            yield repair_note(source, self._origin.encoding)

    def _in_order(self, batches: Iterable[Batch]) -> Iterator[_Parsed]:
        """What is parsed out of turn counts only if it taught no column anything about its decimal mark."""
        for batch, parsed in self._read_ahead(batches):
            if parsed and all(self.texts[at].agrees_with(fork) for at, fork in parsed.texts.items()):
                for at, fork in parsed.texts.items():
                    self.texts[at].absorb(fork)
                yield parsed
                continue
            for first in range(0, len(batch), BATCH_ROWS):
                part = batch[first : first + BATCH_ROWS]
                yield self._parse(part, self._cells(part), self.texts)

    def _read_ahead(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, _Parsed | None]]:
        """Each wave is parsed on threads, while one of them reads the next."""
        following = partial(next, _waves(batches), [])
        wave: Any = following()
        while wave:
            if len(wave) == 1:
                yield wave[0], None
                wave = following()
            else:
                jobs: list[Any] = [following, *(partial(self._out_of_turn, batch) for batch in wave)]
                ahead, *parsed = side_by_side(jobs)
                yield from zip(wave, parsed, strict=True)
                wave = ahead

    def _out_of_turn(self, batch: Batch) -> _Parsed | None:
        """This changes nothing in the parser. It gives None for whatever has to be noted or refused."""
        if (cells := self._regular_cells(batch)) is None:
            return None
        try:
            return self._parse(batch, cells, {at: text.fork() for at, text in self.texts.items()})
        except InputError:
            return None

    def _parse(self, batch: Batch, cells: Mapping[int, pa.Array], texts: Mapping[int, TextColumn]) -> _Parsed:
        lines = batch.lines if isinstance(batch, Stretch) else np.array([record.line for record in batch])

        def column(at: int) -> pa.Array:
            if at in self._places:
                return cells[self._places[at]]
            return pa.repeat(pa.scalar(self._constants.get(at), pa.large_string()), len(batch))

        columns: list[Floats] = [text.parse(column(at), lines) for at, text in texts.items()]
        with np.errstate(all="ignore"):
            sums = np.array([np.nansum(values) for values in columns])
        by = self._table.choice.by
        return _Parsed(batch, columns, sums, None if by is None else column(by), texts)

    def _regular_cells(self, batch: Batch) -> Mapping[int, pa.Array] | None:
        return batch.columns(list(self._places.values())) if isinstance(batch, Stretch) else None

    def _cells(self, batch: Batch) -> Mapping[int, pa.Array]:
        """The cells that are read, by their place in a row."""
        if regular := self._regular_cells(batch):
            return regular
        cells, starts = self._fitted_cells(list(batch)), np.arange(len(batch)) * self._width
        return {place: cells.take(starts + place) for place in self._places.values()}

    def _fitted_cells(self, batch: list[Record]) -> pa.Array:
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
        if extra or any(not name.startswith(UNNAMED) for name in self._origin.names[len(row) :]):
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


def _waves(batches: Iterable[Batch]) -> Iterator[list[Batch]]:
    """Stretches in groups. Single rows go alone, as does the first batch, which shows the decimal marks."""
    wave: list[Batch] = []
    size = _WAVE_BYTES
    for batch in batches:
        wave.append(batch)
        size += len(batch.content) if isinstance(batch, Stretch) else _WAVE_BYTES
        if size >= _WAVE_BYTES:
            yield wave
            wave, size = [], 0
    if wave:
        yield wave
