"""Which rows of a file count: those that were not deleted and, for a check, were not there before."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pandas.util import hash_array

from irstream import storage
from irstream.arrays import Mask
from irstream.formats.decoding.arrow_columns import plain_array
from irstream.formats.decoding.leaves import leaves
from irstream.formats.lake.snapshot import DataFile, Snapshot
from irstream.formats.parquet.blocks import Run, stretches
from irstream.formats.parquet.origin import ParquetFile

Hashes = NDArray[np.uint64]


def chosen_rows(
    snapshot: Snapshot, files: Sequence[ParquetFile], old: Sequence[ParquetFile]
) -> Iterator[Mask | None]:
    """For each of the snapshot's files, the rows that count, or None for all.

    Each row of the `old` files cancels one equal row, so a new row still counts if it repeats an old one.
    """
    hashes = [np.empty(0, np.uint64), *(_hashes(snapshot, file) for file in old)]
    known, unmatched = np.unique(np.concatenate(hashes), return_counts=True)
    del hashes
    for logged, file in zip(snapshot.files, files, strict=True):
        if not (logged.deletes or len(known)):
            yield None
            continue
        chosen = _undeleted(logged, sum(file.row_groups), snapshot.storage_options)
        if len(known):
            chosen[chosen] = ~_take_matches(_hashes(snapshot, file)[chosen], known, unmatched)
        yield chosen


def _undeleted(file: DataFile, size: int, options: storage.StorageOptions) -> Mask:
    chosen = np.ones(size, bool)
    for location in file.deletes:
        with storage.open_to_decode(location, options) as opened:
            deleted = pq.read_table(opened, columns=["pos"], filters=[("file_path", "=", file.path)])
            chosen[deleted["pos"].to_numpy()] = False
    return chosen


def _take_matches(hashes: Hashes, known: Hashes, unmatched: NDArray[np.intp]) -> Mask:
    """Which rows are among the sorted `known` ones, each of which serves `unmatched` more times."""
    order = np.argsort(hashes, kind="stable")
    ordered = hashes[order]
    places = np.searchsorted(known, ordered).clip(max=len(known) - 1)
    repeat = np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
    found = (known[places] == ordered) & (repeat < unmatched[places])
    np.subtract.at(unmatched, places[found], 1)
    matches = np.zeros(len(hashes), bool)
    matches[order] = found
    return matches


def _hashes(snapshot: Snapshot, file: ParquetFile) -> Hashes:
    """One for each row, of all its cells in today's types. A null adds nothing, like a column added later."""
    table = leaves(snapshot.columns.schema)
    run = Run(file, list(range(len(file.row_groups))), 0, sum(file.row_groups))
    hashes = np.zeros(run.size, np.uint64)
    if not run.size:
        return hashes
    names, options = [leaf.name for leaf in table], snapshot.storage_options
    with storage.decoding_errors(file.location, options):
        for row, at, column in stretches(run, snapshot.columns.find, names, options):
            column = plain_array(column)
            if column.null_count < len(column):
                cells = hash_array(_comparable(column.drop_null(), table[at].type), categorize=False)
                filled = column.is_valid().to_numpy(zero_copy_only=False)
                hashes[row : row + len(column)][filled] += hash_array(cells + np.uint64(at + 1))
    return hashes


def _comparable(column: pa.Array, kind: pa.DataType) -> NDArray[np.generic]:
    if pa.types.is_floating(kind):
        values = column.cast(pa.float64(), safe=False).to_numpy()
        return np.where(np.isnan(values), np.nan, values)  # a NaN has many bit patterns
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return column.cast(pa.int64()).to_numpy()
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column.cast(pa.timestamp("us"), safe=False).cast(pa.int64()).to_numpy()
    if pa.types.is_large_string(column.type):
        return column.to_numpy(zero_copy_only=False)
    return np.array([repr(value) for value in column.to_pylist()], object)
