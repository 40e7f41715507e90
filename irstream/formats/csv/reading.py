"""CSV and TSV files, parsed once."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.dialect import sniff
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record, csv_rows, repair
from irstream.formats.decoding.arrow_columns import arrow_labels
from irstream.formats.decoding.spellings import NO_LABEL
from irstream.formats.decoding.text_columns import TextColumn, settle
from irstream.table import columns
from irstream.table.collecting import Collector
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_BATCH_BYTES = 2**22
_BATCH_ROWS = 2**13
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|mean|итого|合計|合计|합계):?",
    re.I,
)


def open_csv(location: str, compression: str | None, options: ReadOptions) -> Rows:
    """Open and parse a delimited text file."""
    source = storage.redact(location)
    origin, notes = sniff(location, compression, options)
    names = origin.names
    choice = columns.choose_columns(names, columns.index_reasons(names), options, source)
    parser = _Parser(origin, choice, options)
    parser.read()
    if not parser.collector.size:
        raise columns.no_rows(source)
    reasons, column_notes = settle(parser.texts, options, source, "line")
    for at, text in parser.texts.items():
        nameless = origin.header is None or names[at].startswith("Unnamed: ")
        if nameless and options.columns is None and not text.numbers + text.typos:
            reasons[at] = columns.EMPTY
    left_out = choice.left_out | {names[at]: reason for at, reason in sorted(reasons.items())}
    kept = [index for index, at in enumerate(choice.positions) if at not in reasons]
    if not kept:
        raise columns.no_numbers(
            source, left_out, "Check --delimiter, --decimal, --skip-lines and --encoding."
        )
    missing = tuple(str(value).removesuffix(".0") for value in options.missing_values)
    blocks = parser.collector.blocks(kept, partial(_labels, missing, parser.integer_labels))
    chosen = tuple(names[choice.positions[index]] for index in kept)
    warnings = (*notes, *parser.notes(source), *column_notes)
    return Rows(
        chosen,
        blocks,
        source,
        origin.header is not None,
        parser.collector.in_memory,
        left_out,
        warnings,
        replace(origin, open_ended=parser.open_ended),
    )


class _Parser:
    """Feeds the file to a collector, and notes the rows that do not fit."""

    def __init__(self, origin: CsvOrigin, choice: columns.Choice, options: ReadOptions) -> None:
        self._origin, self._by, self._width = origin, choice.by, len(origin.names)
        self.texts = {
            at: TextColumn(origin.names[at], options, origin.decimal, origin.delimiter)
            for at in choice.positions
        }
        self.collector = Collector(len(self.texts), np.dtype(float))
        self.integer_labels, self.open_ended = True, False
        self._sums = np.zeros(len(self.texts))
        self._misfits: dict[str, tuple[int, int]] = {}
        self._totals: list[int] = []
        self._repaired = repair(origin.preamble) != origin.preamble

    def read(self) -> None:
        batches = self._batches()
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

    def _batches(self) -> Iterator[list[Record]]:
        batch: list[Record] = []
        # Each column costs a few calls a batch, so a wide file takes larger ones.
        size, most = 0, max(_BATCH_BYTES, 2048 * self._width)
        for record in csv_rows(self._origin):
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
        values = np.array([text.parse(cells.take(starts + at), lines) for at, text in self.texts.items()])
        with np.errstate(all="ignore"):
            self._sums += np.nansum(values, axis=1)
            if is_last:
                self._blank_totals(batch, values)
        labels = None
        if self._by is not None:
            labels = pc.utf8_trim_whitespace(cells.take(starts + self._by))
            absent = pc.is_in(pc.utf8_lower(labels), pa.array(NO_LABEL))
            labels = pc.if_else(absent, None, labels)
            whole = pc.match_substring_regex(labels, r"^(0|-?[1-9]\d{0,17})$")
            self.integer_labels &= pc.all(whole).as_py() is not False
        self.collector.add(list(values), labels)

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
        telling = filled & ((np.nan_to_num(above) != 0).sum(axis=1) + self.collector.size > 2)
        adds_up = telling.sum() > 1 and np.allclose(self._sums[filled], 2 * last[filled], 1e-9, 0)
        adds_up &= self.collector.size + len(batch) > 5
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


def _labels(missing: Sequence[str], integers: bool, column: pa.ChunkedArray) -> NDArray[np.object_]:
    coded = column.combine_chunks().dictionary_encode()
    # macOS writes accents as separate characters, which would split a group in two.
    texts = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
    values = [None if text in missing else int(text) if integers else text for text in texts]
    return arrow_labels(pa.array(values, pa.int64() if integers else pa.large_string()).take(coded.indices))
