"""pandas frames, and whatever offers the Arrow stream interface: Arrow tables, Polars, DuckDB."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from irstream.errors import InputError
from irstream.formats.decoding.arrow_columns import (
    arrow_float_type,
    arrow_floats,
    arrow_labels,
    missing_labels,
    plain_array,
    type_reason,
)
from irstream.formats.decoding.leaves import leaves
from irstream.formats.decoding.text_columns import TextColumn, settle
from irstream.formats.memory.matrices import open_matrix
from irstream.storage import redact
from irstream.table import columns
from irstream.table.collecting import Collector
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.table.values import reason_against


def open_pandas(frame: Any, options: ReadOptions, source: str = "the data frame") -> Rows:
    """Open a DataFrame or a Series."""
    frame = as_frame(frame, options)
    if not len(frame):
        raise columns.no_rows(source)
    names = frame_names(frame)
    named = names != list(map(str, range(len(names))))
    dtypes = set(frame.dtypes)
    if dtypes in ({np.dtype("f4")}, {np.dtype("f8")}) and options.by is None:
        choice = columns.choose_columns(names, columns.index_reasons(names), options, source)
        chosen = frame if choice.positions == list(range(len(names))) else frame.iloc[:, choice.positions]
        rows = open_matrix(chosen.to_numpy(), ReadOptions(missing_values=options.missing_values), source)
        kept = tuple(names[at] for at in choice.positions)
        return replace(rows, columns=kept, named=named, left_out=choice.left_out)
    # pandas leaves a whole column as text for one typo, so its text is parsed like that of a CSV file.
    reasons = {at: reason for at, reason in frame_reasons(frame).items() if reason != columns.TEXT}
    choice = columns.choose_columns(names, reasons, options, source)
    batch = {at: series_to_arrow(frame.iloc[:, at]) for at in needed(choice)}
    unfit = {at: type_reason(batch[at].type) for at in choice.positions}
    reasons |= {at: reason for at, reason in unfit.items() if reason and reason not in columns.ON_REQUEST}
    choice = columns.choose_columns(names, reasons, options, source)
    kinds = {at: column.type for at, column in batch.items()}
    return replace(_collect([batch], names, kinds, choice, options, source, may_spool=False), named=named)


def open_arrow(data: Any, options: ReadOptions) -> Rows:
    """Read an Arrow stream, once."""
    source = f"the {type(data).__name__}"
    try:
        reader = pa.RecordBatchReader.from_stream(data)
    except pa.ArrowInvalid:  # a stream of one column, not of a table
        reader = pa.table({str(getattr(data, "name", "") or 0): pa.chunked_array(data)}).to_reader()
    found = leaves(reader.schema)
    names = [leaf.name for leaf in found]
    reasons = {at: leaf.reason for at, leaf in enumerate(found) if leaf.reason}
    choice = columns.choose_columns(names, reasons, options, source)

    def batches() -> Iterator[dict[int, pa.Array]]:
        try:
            for batch in reader:
                yield {at: found[at].of(batch.column(found[at].column)) for at in needed(choice)}
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read {source}: {redact(error)}. Correct the query behind it.") from None

    held_already = hasattr(data, "num_rows") or hasattr(data, "height")
    kinds = {at: leaf.type for at, leaf in enumerate(found)}
    return _collect(batches(), names, kinds, choice, options, source, may_spool=not held_already)


def as_frame(data: Any, options: ReadOptions) -> Any:
    """A pandas or Dask frame, with nested numbers as columns, and its index too if `by` names that."""
    frame = data.to_frame() if data.ndim == 1 else data
    if any(hasattr(dtype, "pyarrow_dtype") and dtype.kind in "OV" for dtype in frame.dtypes):
        is_lazy = hasattr(frame, "_meta")
        frame = frame.map_partitions(_unnested, meta=_unnested(frame._meta)) if is_lazy else _unnested(frame)
    levels = getattr(frame, "_meta", frame).index.names
    if options.by is not None and options.by in levels and options.by not in frame.columns:
        return frame.reset_index(options.by) if len(levels) > 1 else frame.reset_index()
    return frame


def _unnested(frame: Any) -> Any:
    import pandas

    kinds = (getattr(dtype, "pyarrow_dtype", pa.null()) for dtype in frame.dtypes)
    found = {}
    for leaf in leaves(pa.schema(zip(frame_names(frame), kinds, strict=True))):
        column = frame.iloc[:, leaf.column].array
        found[leaf.name] = (
            pandas.arrays.ArrowExtensionArray(leaf.of(pa.array(column))) if leaf.path else column
        )
    return pandas.DataFrame(found, frame.index, copy=False)


def frame_names(frame: Any) -> list[str]:
    """The names of a frame's columns, as distinct texts."""
    return columns.distinct(
        columns.joined(name) if isinstance(name, tuple) else str(name) for name in frame.columns
    )


def frame_reasons(frame: Any) -> dict[int, str]:
    """Why each column of a pandas frame whose type is not numeric is left out."""
    reasons = columns.index_reasons(frame_names(frame))
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype):
            reason = reason_against(dtype)
        elif dtype.name == "category":
            reason = columns.CATEGORIES
        else:
            reason = type_reason(series_to_arrow(frame.iloc[:0, at]).type)
        if reason:
            reasons[at] = reason
    return reasons


def series_to_arrow(series: Any) -> Any:
    """A pandas column as an Arrow one. A mixture of types becomes text."""
    if series.dtype.name.startswith("period"):
        series = series.dt.to_timestamp()
    if hasattr(series, "sparse"):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, np.dtype) and not series.dtype.isnative:
        series = series.astype(series.dtype.newbyteorder())
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        texts = [str(value).encode(errors="replace") for value in series]
        return pa.array(texts, pa.large_string(), mask=series.isna().to_numpy())


def needed(choice: columns.Choice) -> Sequence[int]:
    """The positions of the columns to fetch: the chosen ones, then the labels."""
    return choice.positions if choice.by is None else [*choice.positions, choice.by]


def _collect(
    batches: Iterable[dict[int, Any]],
    names: list[str],
    kinds: dict[int, pa.DataType],
    choice: columns.Choice,
    options: ReadOptions,
    source: str,
    *,
    may_spool: bool,
) -> Rows:
    positions = choice.positions
    texts = {at: TextColumn(names[at], options) for at in positions if type_reason(kinds[at]) == columns.TEXT}
    collector = Collector(
        len(positions), arrow_float_type(kinds[at] for at in positions), may_spool=may_spool
    )
    for batch in batches:
        values = [arrow_floats(batch[at], texts.get(at), options, collector.size) for at in positions]
        collector.add(values, None if choice.by is None else plain_array(batch[choice.by]))
    reasons, notes = settle(texts, options, source, "row")
    labeller = partial(arrow_labels, missing=missing_labels(options))
    return replace(collector.rows(names, choice, reasons, labeller, source), warnings=tuple(notes))
