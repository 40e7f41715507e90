"""Consecutive lines as columns: at Arrow's speed where all lines are alike, and otherwise line by line."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from irstream.formats.csv.records import Record
from irstream.formats.jsonl.lines import cells_of

_TYPES = {str: pa.string(), bool: pa.bool_()}


class Batch:
    """`lines` are the numbers of its lines. `alike` is their table, if Arrow reads them as we would."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.lines = np.array([record.line for record in records])
        self.texts = [record.text for record in records]
        self.alike = _alike(self.texts)

    @cached_property
    def _objects(self) -> list[dict[str, Any] | None]:
        return list(map(cells_of, self.texts))

    def broken(self) -> list[int]:
        """The lines that are not one sound object."""
        if self.alike is not None:
            return []
        return [int(line) for line, one in zip(self.lines, self._objects, strict=True) if one is None]

    def key_counts(self) -> Mapping[str, int]:
        """How many lines have each key, in the order in which the keys appear."""
        if self.alike is not None:
            return dict.fromkeys(self.alike.column_names, len(self.alike))
        return Counter(chain.from_iterable(filter(None, self._objects)))

    def has_value(self, key: str) -> bool:
        """Whether a line has this key, and not as a null."""
        if (column := self.column(key)) is not None:
            return bool(column.null_count < len(column))
        return any(cell is not None for cell in self.cells(key))

    def column(self, key: str) -> pa.Array | None:
        """A key's values, if the lines are alike."""
        if self.alike is None:
            return None
        at = self.alike.schema.get_field_index(key)
        return self.alike.column(at).combine_chunks() if at >= 0 else pa.nulls(len(self.alike), pa.float64())

    def cells(self, key: str) -> list[Any]:
        """A key's values as Python objects."""
        return [one.get(key) if one else None for one in self._objects]


def _alike(texts: Sequence[str]) -> pa.Table | None:
    """The table of lines that each hold one object, with the keys and the types of the first."""
    first = cells_of(texts[0])
    # Arrow lets an object span lines, or share one.
    if not first or not all(text.startswith("{") and text.rstrip().endswith("}") for text in texts):
        return None
    try:
        content = "".join(texts).encode()
        schema = pa.schema(_type(json.loads(texts[0])))
        table = pyarrow.json.read_json(
            pa.BufferReader(content),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(content) + 1),
            pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error"),
        )
        table.validate(full=True)
    except (ValueError, RecursionError, pa.ArrowException):
        return None
    while inner := [column for column in table.columns if pa.types.is_struct(column.type)]:
        if any(column.null_count for column in inner):
            return None
        table = table.flatten()
    # Arrow gives a null for a key that a line lacks, and those are to be counted.
    is_whole = sum(column.null_count for column in table.columns) == content.count(b"null")
    return table if is_whole and len(table) == len(texts) and table.column_names == list(first) else None


def _type(value: Any) -> pa.DataType:
    if type(value) is dict:
        return pa.struct({key: _type(inner) for key, inner in value.items()})
    return _TYPES.get(type(value), pa.float64())
