"""pandas stores an index of evenly spaced integers as a range in the metadata, which a split would void."""

from __future__ import annotations

import json

import numpy as np
import pyarrow as pa


def with_stored_index(table: pa.Table, positions: np.ndarray) -> pa.Table:
    """Rows from these positions of a file, with such an index as a column if it has a name."""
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
