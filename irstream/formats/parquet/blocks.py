"""Cut the row groups of Parquet files into blocks, and load those."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from irstream import storage
from irstream.formats.decoding.arrow_columns import (
    arrow_floats,
    arrow_labels,
    missing_labels,
    type_reason,
)
from irstream.formats.decoding.leaves import Leaf
from irstream.formats.decoding.text_columns import TextColumn
from irstream.formats.parquet.access import reopen
from irstream.formats.parquet.origin import ParquetFile
from irstream.table import sizes
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells
from irstream.table.spool import Region, Spool

# Arrow buffers a page and a dictionary for each column that it reads, about a megabyte each.
_COLUMNS_AT_ONCE = 16
_BATCH_ROWS = 2**16  # decoded at once: more take fewer calls, and more memory


# Finds the table's columns, by their names, in the schema of one file.
Finder = Callable[[pa.Schema], Mapping[str, Leaf]]


class Run(NamedTuple):
    """`size` consecutive rows of a file, which begin `skip` rows into the first of these row groups."""

    file: ParquetFile
    groups: list[int]
    skip: int
    size: int


@dataclass(frozen=True, repr=False)
class Reader:
    """Loads blocks. A column that a file lacks is taken from its partition, or else is missing."""

    find: Finder
    names: tuple[str, ...]
    by: str | None
    dtype: np.dtype[Any]
    options: ReadOptions

    def __call__(self, runs: Sequence[Run]) -> Cells:
        values = np.empty((sum(run.size for run in runs), len(self.names)), self.dtype)
        start = 0
        for run in runs:
            for (row, size), same_rows in groupby(self.numbers(run), lambda one: (one[0], len(one[2]))):
                while some := list(islice(same_rows, _COLUMNS_AT_ONCE)):
                    _, places, columns = zip(*some, strict=True)
                    _fill(values[start + row : start + row + size], places, columns)
            start += run.size
        return Cells(values, self.labels(runs))

    def numbers(self, run: Run) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Stretches of one column: the first row within the run, the column's position, the values."""
        for row, at, column in stretches(run, self.find, self.names, self.options.storage_options):
            if (
                pa.types.is_integer(column.type)
                and not column.null_count
                and not self.options.missing_numbers
            ):
                yield row, at, column.to_numpy()  # whoever stores them makes them floats, which saves a copy
            else:
                text = TextColumn(self.names[at], self.options) if type_reason(column.type) else None
                yield row, at, arrow_floats(column, text, self.options)

    def labels(self, runs: Sequence[Run]) -> NDArray[np.object_] | None:
        if self.by is None:
            return None
        found = (
            one for run in runs for one in stretches(run, self.find, [self.by], self.options.storage_options)
        )
        return np.concatenate([arrow_labels(column, missing_labels(self.options)) for *_, column in found])


def _fill(rows: NDArray[np.floating], places: Sequence[int], columns: Sequence[NDArray[Any]]) -> None:
    """Neighbouring columns go in together: one at a time, each would draw all the rows through the cache."""
    if list(places) == list(range(places[0], places[-1] + 1)):
        rows[:, places[0] : places[-1] + 1] = np.array(columns, rows.dtype).T
    else:
        for at, column in zip(places, columns, strict=True):
            rows[:, at] = column


def stretches(
    run: Run, find: Finder, names: Sequence[str], options: storage.StorageOptions
) -> Iterator[tuple[int, int, pa.Array]]:
    """Stretches of the columns with these `names`: the first row, the place among the names, the values."""
    with reopen(run.file, options) as file:
        schema = file.schema_arrow
        present = find(schema)
        stored: dict[str, list[tuple[int, Leaf]]] = {}
        for at, name in enumerate(names):
            if leaf := present.get(name):
                stored.setdefault(schema.field(leaf.column).name, []).append((at, leaf))
            else:
                yield 0, at, pa.repeat(run.file.partition.get(name), run.size)
        fields, widths = list(stored), Counter(leaf.column for leaf in present.values())
        for first in range(0, len(fields), _COLUMNS_AT_ONCE):
            some, row = fields[first : first + _COLUMNS_AT_ONCE], -run.skip
            width = sum(widths[stored[field][0][1].column] for field in some)
            step = max(min(_BATCH_ROWS * _COLUMNS_AT_ONCE // width, _BATCH_ROWS), 1)
            for batch in file.iter_batches(step, run.groups, some, use_threads=False):
                start, stop = max(-row, 0), min(run.size - row, len(batch))
                for field in some if start < stop else ():
                    column = batch.column(field)[start:stop]
                    yield from ((row + start, at, leaf.of(column)) for at, leaf in stored[field])
                row += len(batch)
                if row >= run.size:
                    break
            else:
                raise ValueError("it holds fewer rows than its footer says")


def blocks_of(files: Sequence[ParquetFile], reader: Reader) -> Iterator[Block]:
    """All the rows of these files."""
    groups = [(file, group) for file in files for group in range(len(file.row_groups))]
    lengths = [file.row_groups[group] for file, group in groups]
    row_bytes = len(reader.names) * reader.dtype.itemsize
    spool: Spool | None = None
    for span, pieces in sizes.aligned_pieces(lengths, row_bytes):
        runs = []
        for _, same_file in groupby(pieces, lambda piece: groups[piece.unit][0].location):
            within = list(same_file)
            file = replace(groups[within[0].unit][0], row_groups=())  # each block carries this to its worker
            size = sum(piece.stop - piece.start for piece in within)
            runs.append(Run(file, [groups[piece.unit][1] for piece in within], within[0].start, size))
        load = partial(reader, runs)
        whole = lengths[pieces[0].unit]
        if sizes.needs_spool(whole, row_bytes):
            if runs[0].skip == 0:
                spool = spool or Spool.create()
                region = spool.region(whole, np.ones(len(reader.names), bool), reader.dtype)
                for row, at, numbers in reader.numbers(runs[0]._replace(size=whole)):
                    region.write(row, [at], numbers[:, None])
            load = partial(_read_spooled, region, reader, runs[0])
        yield Block(span.start, span.stop - span.start, load)


def _read_spooled(region: Region, reader: Reader, run: Run) -> Cells:
    return Cells(region.read(slice(run.skip, run.skip + run.size)), reader.labels([run]))
