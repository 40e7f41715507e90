"""Arrow columns as the floats and labels of `Cells`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import types

from irstream.errors import InputError
from irstream.formats.decoding.text_columns import TextColumn
from irstream.table import columns
from irstream.table.options import ReadOptions
from irstream.table.values import as_floats, float_type
from irstream.text.wording import quoted


def pandas_list(schema: pa.Schema, key: str) -> list[Any]:
    """One of the lists that pandas keeps with a table. It is empty for a table from elsewhere."""
    try:
        return list((schema.pandas_metadata or {}).get(key, ()))
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"The pandas metadata of the table with the columns {quoted(schema.names)} are damaged. "
            "Restore it, or write it again."
        ) from None


def schema_reasons(schema: pa.Schema) -> dict[int, str]:
    """Why each column that does not hold plain numbers is left out."""
    reasons = {at: reason for at, field in enumerate(schema) if (reason := type_reason(field.type))}
    index = pandas_list(schema, "index_columns")
    saved_index = {at: columns.ROW_NUMBERS for at, name in enumerate(schema.names) if name in index}
    return saved_index | columns.index_reasons(schema.names) | reasons


def type_reason(kind: pa.DataType) -> str | None:
    """Why a column of this type is left out, if it is."""
    if types.is_dictionary(kind):
        return type_reason(kind.value_type) or columns.CATEGORIES
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return None
    if types.is_boolean(kind) or types.is_null(kind):
        return None
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return columns.TEXT
    return columns.DATES if types.is_temporal(kind) else columns.NESTED


def arrow_float_type(kinds: Iterable[pa.DataType]) -> np.dtype[Any]:
    """The float type that holds columns of these types exactly."""
    return float_type(kind.to_pandas_dtype() if _is_native(kind) else np.float64 for kind in kinds)


def arrow_floats(column: Any, text: TextColumn | None, options: ReadOptions, start: int = 0) -> NDArray[Any]:
    """A column's numbers. Text is parsed by `text`, which is told that the first row is `start`."""
    column = plain_array(column)
    if type_reason(column.type) == columns.TEXT:
        text = text or TextColumn("", options)
        return text.parse(column, np.arange(start, start + len(column)))
    if types.is_decimal(column.type):  # Arrow's direct cast is not correctly rounded
        column = column.cast(pa.string())
    if not types.is_floating(column.type):
        column = column.cast(pa.from_numpy_dtype(arrow_float_type([column.type])), safe=False)
    return as_floats(column.to_numpy(zero_copy_only=False), options.missing_numbers)


def arrow_labels(column: Any, missing: Sequence[float | str] = ()) -> NDArray[np.object_]:
    """A column's values as Python objects, with None for nulls, NaN and `missing` values."""
    column = plain_array(column)
    if types.is_float16(column.type):
        column = column.cast(pa.float32())
    if types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
        column = pa.array(
            [None if value is None else str(value) for value in column.to_pylist()], pa.string()
        )
    coded = column.dictionary_encode()
    values = [None if value != value or value in missing else value for value in coded.dictionary.to_pylist()]
    return np.array([*values, None], object)[coded.indices.fill_null(len(values)).to_numpy()]


def missing_labels(options: ReadOptions) -> tuple[float | str, ...]:
    """The labels that the user has declared missing, as text and as numbers."""
    return (*options.missing_values, *options.missing_numbers)


def _is_native(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind))


def plain_array(column: Any) -> pa.Array:
    """A column in one piece, without a dictionary, and with one type for all text."""
    if isinstance(column, pa.ChunkedArray):
        chunks = [plain_array(chunk) for chunk in column.chunks or [column.combine_chunks()]]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if types.is_dictionary(column.type):
        return plain_array(column.dictionary).take(column.indices)
    return column.cast(pa.large_string()) if type_reason(column.type) == columns.TEXT else column
