"""JSON Lines, parsed once, or twice if a key first appears far down."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv.encoding import find_encoding, repair, repair_note
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record, open_bytes, open_lines
from irstream.formats.decoding.text_columns import TextColumn
from irstream.formats.decoding.text_table import TextTable
from irstream.formats.jsonl.batches import Batch
from irstream.formats.jsonl.lines import cells_of, json_rows
from irstream.table import columns
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.table.values import as_floats
from irstream.text.wording import listing

# A larger batch takes fewer calls of Arrow, and one odd line sends more of them the slow way.
_BATCH_BYTES, _BATCH_ROWS = 2**21, 2**13
_HEAD_BYTES = 2**12  # from which the encoding is told
_MOST_KEYS = 4 * columns.MATRIX_COLUMNS  # more are likely ids, and each would cost a column of gaps
_LIST = "[…]"
_NUMBERS = {float, int, bool, type(None)}


def open_json_lines(location: str, compression: str | None, options: ReadOptions) -> Rows:
    """Open and parse a file. Its columns are the keys of all its lines."""
    source, version = storage.redact(location), storage.version(location, options.storage_options)
    origin = CsvOrigin(location, options.storage_options, compression, "utf-8", version=version)
    with open_bytes(origin) as file:
        encoding = find_encoding(file.read(_HEAD_BYTES), options.encoding, source)
    origin = replace(origin, encoding=encoding, skip_lines=options.skip_lines or 0)
    with open_lines(origin) as lines:
        origin = replace(origin, preamble="".join(islice(lines, origin.skip_lines)))
    scan = _Scan(origin, source, {})
    batches = scan.batches()
    first = list(islice(batches, 1))
    table = None
    with suppress(InputError):  # a column that an option names may be still to come
        table = TextTable(scan.names(), options, source)
    if table and (rows := _parse(scan, chain(first, batches), table)):
        return rows
    for _ in batches:
        pass
    scan = _Scan(origin, source, scan.keys)
    rows = _parse(scan, scan.batches(), TextTable(scan.names(), options, source))
    if rows is None:
        raise InputError(f"{source} gained a key while it was being read. Run again.")
    return rows


class _Scan:
    """One read of the file. `keys` says of each key so far whether it ever had a value."""

    def __init__(self, origin: CsvOrigin, source: str, keys: dict[str, bool]) -> None:
        self.origin, self.keys, self._source = origin, keys, source
        self._counts = Counter[str]()
        self._sound = self._broken = self._first_broken = 0
        self._repaired = False

    def names(self) -> list[str]:
        """The columns: every key, but for a null that stands in for an inner object."""
        outer = {key[:at] for key in self.keys for at, letter in enumerate(key) if letter == "."}
        return [key for key, has_value in self.keys.items() if has_value or key not in outer]

    def batches(self) -> Iterator[Batch]:
        records: list[Record] = []
        size = 0
        for record in json_rows(self.origin):
            if size >= _BATCH_BYTES or len(records) >= _BATCH_ROWS:
                yield self._noted(Batch(records))
                records, size = [], 0
            records.append(record)
            size += len(record.text)
        if not records:
            raise columns.no_rows(self._source)
        last = cells_of(records[-1].text)
        if last is None and not records[-1].is_ended:
            self.origin = replace(self.origin, open_ended=True)
        # One line that holds all of a table has its columns or rows within it.
        nested = any("." in key or type(value) is list for key, value in (last or {}).items())
        if self._sound + self._broken + len(records) == 1 and nested:
            raise self._not_lines("its only line holds a whole document")
        yield self._noted(Batch(records))

    def notes(self, chosen: Iterable[str]) -> Iterator[str]:
        if self._broken:
            yield (
                f"{self._source} has something other than one JSON object with distinct keys on "
                f"{self._broken:,} of its lines (first on line {self._first_broken:,}): read as missing. "
                "Correct them."
            )
        lacking = (name for name in chosen if self._counts[name] < self._sound)
        if found := listing(f"{name!r} ({self._sound - self._counts[name]:,})" for name in lacking):
            yield f"Some lines of {self._source} lack the key {found}. Those cells are read as missing."
        if self._repaired:
            yield repair_note(self._source, self.origin.encoding)

    def _noted(self, batch: Batch) -> Batch:
        broken = batch.broken()
        self._sound, self._broken = self._sound + len(batch.lines) - len(broken), self._broken + len(broken)
        self._first_broken = self._first_broken or min(broken, default=0)
        self._repaired = self._repaired or any(repair(text) != text for text in batch.texts)
        if self._broken > self._sound:
            raise self._not_lines(f"line {self._first_broken:,}, like most, is not one whole object")
        self._counts.update(batch.key_counts())
        if len(self._counts) > _MOST_KEYS:
            raise InputError(
                f"{self._source} has more than the limit of {_MOST_KEYS:,} different keys. If they are ids, "
                "write each as the value of one key. If not, save the table as Parquet."
            )
        for key in self._counts:
            self.keys[key] = self.keys.get(key) or batch.has_value(key)
        return batch

    def _not_lines(self, cause: str) -> InputError:
        return InputError(
            f"{self._source} is not JSON Lines: {cause}. Write one object on each line, as "
            "to_json(orient='records', lines=True) and jq -c '.[]' do."
        )


def _parse(scan: _Scan, batches: Iterable[Batch], table: TextTable) -> Rows | None:
    """The rows, or None as soon as the file has other columns than the table."""
    names, (positions, by, _) = table.names, table.choice
    texts = {at: TextColumn(names[at], table.options) for at in positions}
    for batch in batches:
        if scan.names() != names:
            return None
        values = [_values(batch, names[at], text, table.options) for at, text in texts.items()]
        table.add(values, None if by is None else _labels(batch, names[by]))
    rows = table.rows(texts, "Check the input, and --decimal.")
    lists = {names[at] for at, text in texts.items() if text.first_typo and text.first_typo[1] == _LIST}
    return replace(
        rows,
        left_out={name: columns.NESTED if name in lists else why for name, why in rows.left_out.items()},
        warnings=(*scan.notes(rows.columns), *rows.warnings),
        origin=replace(scan.origin, names=tuple(scan.keys)),
    )


def _labels(batch: Batch, key: str) -> pa.Array:
    column = batch.column(key)
    if column is not None and pa.types.is_string(column.type):
        return column.cast(pa.large_string())
    return _texts(batch.cells(key))  # as a float, a long id would lose digits


def _values(batch: Batch, key: str, text: TextColumn, options: ReadOptions) -> NDArray[np.floating]:
    """JSON's own numbers are taken as they are. Only its strings can have a decimal comma, or a typo."""
    column = batch.column(key)
    if column is None:
        values = _mixed(batch.cells(key), batch.lines, text)
    elif pa.types.is_string(column.type):
        values = text.parse(column.cast(pa.large_string()), batch.lines)
    else:
        values = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        text.numbers += int(np.count_nonzero(values == values))
    return as_floats(values, options.missing_numbers)


def _mixed(cells: list[Any], lines: NDArray[np.integer], text: TextColumn) -> NDArray[np.floating]:
    spelt = np.zeros(len(cells), bool)
    if not _NUMBERS.issuperset(map(type, cells)):
        spelt = np.array([type(cell) not in _NUMBERS for cell in cells])
    bare = (
        [None if is_spelt else cell for cell, is_spelt in zip(cells, spelt, strict=True)]
        if spelt.any()
        else cells
    )
    try:
        values = np.array(bare, float)
    except OverflowError:  # a whole number of hundreds of digits
        values = np.array([float(str(cell)) if type(cell) is int else cell for cell in bare], float)
    text.numbers += int(np.count_nonzero(values == values))
    if spelt.any():
        values[spelt] = text.parse(_texts([cells[at] for at in np.flatnonzero(spelt)]), lines[spelt])
    return values


def _texts(cells: list[Any]) -> pa.Array:
    texts = [cell if cell is None else _LIST if type(cell) is list else str(cell) for cell in cells]
    try:
        return pa.array(texts, pa.large_string())
    except UnicodeError:  # JSON can spell half of a surrogate pair
        return pa.array([text and text.encode(errors="replace") for text in texts], pa.large_string())
