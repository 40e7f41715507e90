"""Write each column as the input stores it, value for value, or refuse."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from irstream import storage
from irstream.errors import InputError
from irstream.formats.parquet.access import reopen
from irstream.formats.parquet.origin import ParquetFile

_BATCH_ROWS = 2**16  # timestamps that are compared at once
_CODED_BYTES = 3  # a column that takes fewer bytes a value repeats them enough for a dictionary
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}
_MOST_MICROSECONDS = np.iinfo(np.int64).max // 1000 - 1  # that can be counted in nanoseconds


def checked_settings(source: pq.ParquetFile, location: str) -> dict[str, Any]:
    """The settings for writing this file's rows, unless a trial shows that a column would change its type."""
    settings, trial = _settings(source.metadata), pa.BufferOutputStream()
    pq.ParquetWriter(trial, source.schema_arrow, **settings).close()
    written = pq.read_metadata(pa.BufferReader(trial.getvalue())).schema
    for old, new in zip(source.schema, written, strict=True):
        if _meaning(old) != _meaning(new):
            raise _refusal(location, f"{old.path!r} has the type {old.logical_type}")
    # Only the text of a schema shows the types of its groups.
    if str(source.schema).count(" (Variant(") > str(written).count(" (Variant("):
        raise _refusal(location, "a column has the type Variant")
    return settings


def int96_unit(file: ParquetFile, groups: Sequence[int], options: storage.StorageOptions) -> str:
    """The unit that holds every INT96 timestamp of these row groups. They have more digits than any does."""
    with reopen(file, options) as source:
        paths = [column.path for column in source.schema if column.physical_type == "INT96"]
    far = fine = False
    for path in paths:
        readings = (_times(file, groups, options, path, unit) for unit in ("us", "ns"))
        for micro, nano in zip(*readings, strict=True):
            far |= bool((np.abs(micro) > _MOST_MICROSECONDS).any())
            fine |= bool((micro * 1000 != nano).any())  # both sides wrap alike
    if far and fine:
        raise _refusal(file.location, "its timestamps have nanoseconds and also years outside 1677 to 2262")
    return "us" if far else "ns"


def _times(
    file: ParquetFile, groups: Sequence[int], options: storage.StorageOptions, path: str, unit: str
) -> Iterator[np.ndarray]:
    with reopen(file, options, unit) as source:
        place = [column.path for column in source.schema].index(path)
        for batch in source.reader.iter_batches(_BATCH_ROWS, groups, [place], use_threads=False):
            times = batch.column(0)
            while pa.types.is_nested(times.type):
                times = times.field(0) if pa.types.is_struct(times.type) else times.values
            yield times.drop_null().view(pa.int64()).to_numpy()


def _meaning(column: Any) -> tuple[bool, dict[str, Any]]:
    """What a reader takes a column for, whichever way the file says it."""
    logical = json.loads(column.logical_type.to_json())
    if logical.get("isSigned") and logical["bitWidth"] >= 32:
        logical = {"Type": "None"}
    telling = {key: value for key, value in logical.items() if "converted_type" not in key}
    return column.physical_type == "INT96", telling


def _refusal(location: str, cause: str) -> InputError:
    return InputError(
        f"Cannot write the rows of {storage.redact(location)} back unchanged: {cause}, which Arrow would "
        "alter. Store that column as another type, such as text."
    )


def _settings(footer: Any) -> dict[str, Any]:
    """How the file stores what Arrow could store in several ways, so that other readers see no change."""
    columns = list(footer.schema)
    chunks = [footer.row_group(0).column(at) for at in range(len(columns))] if footer.num_row_groups else []
    codec = chunks[0].compression if chunks else "SNAPPY"
    return {
        "compression": _CODECS.get(codec, codec),
        "use_dictionary": [chunk.path_in_schema for chunk in chunks if _gains_by_dictionary(chunk)],
        "use_deprecated_int96_timestamps": any(column.physical_type == "INT96" for column in columns),
        "use_compliant_nested_type": not any(".list.item" in column.path for column in columns),
        "write_time_adjusted_to_utc": any(
            _meaning(column)[1].get("isAdjustedToUTC")
            for column in columns
            if column.logical_type.type == "TIME"
        ),
        "store_decimal_as_integer": any(
            column.logical_type.type == "DECIMAL" and column.physical_type.startswith("INT")
            for column in columns
        ),
    }


def _gains_by_dictionary(chunk: Any) -> bool:
    """Arrow tries one for every column, which makes numbers that seldom repeat larger by half."""
    return (
        chunk.physical_type == "BYTE_ARRAY" or chunk.total_uncompressed_size < _CODED_BYTES * chunk.num_values
    )
