"""What pandas and Spark write in a file's metadata that stops being true when rows or columns change."""

from __future__ import annotations

import json
from contextlib import suppress

import numpy as np
import pyarrow as pa

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


def for_more_columns(metadata: dict[bytes, bytes]) -> dict[bytes, bytes]:
    """The metadata without what would keep a reader from seeing added columns.

    Spark takes the columns from its own copy of the schema. pandas turns every name back into the type that
    the frame's labels had, and fails on a text among integers or tuples.
    """
    metadata = {key: value for key, value in metadata.items() if key != _SPARK_SCHEMA}
    with suppress(KeyError, TypeError, ValueError):
        pandas = json.loads(metadata[b"pandas"])
        if [level["pandas_type"] for level in pandas["column_indexes"]] != ["unicode"]:
            metadata[b"pandas"] = json.dumps(pandas | {"column_indexes": []}).encode()
    return metadata


def with_stored_index(table: pa.Table, positions: np.ndarray) -> pa.Table:
    """Rows from these positions of a file, with a named pandas index as a column.

    pandas stores evenly spaced integers as a range in the metadata, and a split would lose them.
    """
    try:
        pandas = table.schema.pandas_metadata
        (index,) = pandas["index_columns"]
        name, labels = index["name"], index["start"] + index["step"] * positions
    except (KeyError, TypeError, ValueError):
        return table
    if not isinstance(name, str) or name in table.column_names:
        return table
    column = {
        "name": name,
        "field_name": name,
        "pandas_type": "int64",
        "numpy_type": "int64",
        "metadata": None,
    }
    pandas |= {"index_columns": [name], "columns": [*pandas.get("columns", ()), column]}
    metadata = table.schema.metadata | {b"pandas": json.dumps(pandas)}
    return table.append_column(name, pa.array(labels, pa.int64())).replace_schema_metadata(metadata)
