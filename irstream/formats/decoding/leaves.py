"""The columns of an Arrow schema, with the numbers in its structs and fixed-size lists as columns too."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from irstream.formats.decoding.arrow_columns import pandas_list, schema_reasons, type_reason
from irstream.table import columns


class Leaf(NamedTuple):
    """One column of the table: `sensor.a` is a struct's field, and `vector[0]` a list's first number.

    Attributes:
        column: The position of the schema's field that holds it.
        path: The position to take at each level of nesting below that.
        reason: Why it is left out, if it is.
    """

    name: str
    type: pa.DataType
    column: int
    path: tuple[int, ...]
    reason: str | None

    def of(self, array: Any) -> Any:
        """Its values, given those of the field that holds it. A null at any level is a null."""
        if self.path and isinstance(array, pa.ChunkedArray):
            return pa.chunked_array(map(self.of, array.chunks), self.type)
        for place in self.path:
            array = getattr(array, "storage", array)
            if types.is_struct(array.type):
                array = pc.struct_field(array, [place])
            else:
                starts = np.arange(array.offset, array.offset + len(array)) * array.type.list_size
                nulls = array.is_null().to_numpy(zero_copy_only=False) if array.null_count else None
                array = array.values.take(pa.array(starts + place, mask=nulls))
        return array


def leaves(schema: pa.Schema) -> list[Leaf]:
    """All the columns, with distinct names."""
    reasons = schema_reasons(schema)
    found = [
        Leaf(name, kind, at, path, type_reason(kind) if path else reasons.get(at))
        for at, (title, top) in enumerate(zip(_names(schema), schema.types, strict=True))
        for name, kind, path in _unnested(title, top, ())
    ]
    # A column that is really named "a.x" keeps its name, and a struct's field gives way.
    order = sorted(range(len(found)), key=lambda at: bool(found[at].path))
    for at, name in zip(order, columns.distinct(found[at].name for at in order), strict=True):
        found[at] = found[at]._replace(name=name)
    return found


def _unnested(
    name: str, kind: pa.DataType, path: tuple[int, ...]
) -> Iterator[tuple[str, pa.DataType, tuple[int, ...]]]:
    inner = _storage(kind)
    if types.is_struct(inner) and _holds_numbers(inner):
        for at, field in enumerate(inner):
            yield from _unnested(f"{name}.{field.name}", field.type, (*path, at))
    elif types.is_fixed_size_list(inner) and _holds_numbers(inner):
        for at in range(inner.list_size):
            yield from _unnested(f"{name}[{at}]", inner.value_type, (*path, at))
    else:
        yield name, kind, path


def _holds_numbers(kind: pa.DataType) -> bool:
    kind = _storage(kind)
    if types.is_struct(kind):
        return any(_holds_numbers(field.type) for field in kind)
    if types.is_fixed_size_list(kind):
        return kind.list_size > 0 and _holds_numbers(kind.value_type)
    return type_reason(kind) is None and not types.is_null(kind)


def _storage(kind: pa.DataType) -> pa.DataType:
    """A tensor is a list. The numbers in other extensions, such as pandas' intervals, may mean anything."""
    return kind.storage_type if isinstance(kind, pa.FixedShapeTensorType) else kind


def _names(schema: pa.Schema) -> Sequence[str]:
    """pandas stores a name of several levels as the text of a tuple."""
    if len(pandas_list(schema, "column_indexes")) < 2:
        return schema.names
    names = list(schema.names)
    for at, name in enumerate(names):
        with suppress(ValueError, SyntaxError, MemoryError, RecursionError):
            if name.startswith("(") and isinstance(levels := ast.literal_eval(name), tuple):
                names[at] = columns.joined(levels)
    return names
