"""Parquet: one file, or many as one table."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from irstream import storage
from irstream.errors import DataChangedError, InputError, NotFoundError
from irstream.formats.decoding.arrow_columns import (
    arrow_float_type,
    arrow_floats,
    arrow_labels,
    missing_labels,
    type_reason,
)
from irstream.formats.decoding.leaves import Leaf, leaves
from irstream.formats.decoding.text_columns import TextColumn
from irstream.formats.folders import Folder
from irstream.formats.parquet.origin import ParquetFile, ParquetOrigin
from irstream.table import columns, sizes
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells, Rows
from irstream.table.spool import Region, Spool
from irstream.text.wording import listing

# Arrow buffers a page and a dictionary for each column that it reads, about a megabyte each.
_COLUMNS_AT_ONCE = 16
_BATCH_ROWS = 2**16
_FOOTER_THREADS = 8

_last_footer = threading.local()

# Finds the table's columns, by their names, in the schema of one file.
Finder = Callable[[pa.Schema], Mapping[str, Leaf]]


class Run(NamedTuple):
    """`size` consecutive rows of a file, which begin `skip` rows into the first of these row groups."""

    file: ParquetFile
    groups: list[int]
    skip: int
    size: int


def open_parquet(location: str, folder: Folder | None, options: ReadOptions) -> Rows:
    """Open the files of a folder, or else the one file at the location."""
    source = storage.redact(location)
    places = (
        [*zip(folder.locations, folder.names, folder.partitions, strict=True)]
        if folder
        else [(location, "", {})]
    )
    files, schemas = survey(places, options)
    table = _match(schemas)
    table |= {key: [] for file in files for key in file.partition if key not in table}
    names = list(table)
    reasons = {
        at: reason
        for at, found in enumerate(table.values())
        if (reason := _reason(found) if found else columns.PARTITION)
    }
    choice = columns.choose_columns(names, reasons, options, source)
    chosen = tuple(names[at] for at in choice.positions)
    dtype = arrow_float_type(
        kind for name in chosen for kind in {leaf.type for leaf in table[name]} or {pa.int64()}
    )
    reader = Reader(
        partial(_by_schema, tuple(name for name in names if table[name])),
        chosen,
        None if choice.by is None else names[choice.by],
        dtype,
        options,
    )
    notes = [
        *(folder.warnings if folder else ()),
        *_schema_notes({name: table[name] for name in chosen}, len(schemas), source),
    ]
    blocks = tuple(blocks_of(files, reader))
    if not blocks:
        raise columns.no_rows(source)
    origin = ParquetOrigin(location, files, folder is not None, tuple(names), options.storage_options)
    return Rows(chosen, blocks, source, left_out=choice.left_out, warnings=tuple(notes), origin=origin)


@dataclass(frozen=True, repr=False)
class Reader:
    """Loads blocks. A column that a file lacks is taken from its partition, or else is missing."""

    find: Finder
    names: tuple[str, ...]
    by: str | None
    dtype: np.dtype[Any]
    options: ReadOptions

    def __call__(self, runs: Sequence[Run]) -> Cells:
        values = np.empty((sum(run.size for run in runs), len(self.names)), self.dtype, order="F")
        start = 0
        for run in runs:
            for row, at, numbers in self.numbers(run):
                values[start + row : start + row + len(numbers), at] = numbers
            start += run.size
        return Cells(values, self.labels(runs))

    def numbers(self, run: Run) -> Iterator[tuple[int, int, NDArray[np.floating]]]:
        """Stretches of one column: the first row within the run, the column's position, the values."""
        for row, at, column in stretches(run, self.find, self.names, self.options.storage_options):
            text = TextColumn(self.names[at], self.options) if type_reason(column.type) else None
            yield row, at, arrow_floats(column, text, self.options)

    def labels(self, runs: Sequence[Run]) -> NDArray[np.object_] | None:
        if self.by is None:
            return None
        found = (
            one for run in runs for one in stretches(run, self.find, [self.by], self.options.storage_options)
        )
        return np.concatenate([arrow_labels(column, missing_labels(self.options)) for *_, column in found])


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


def _by_schema(table: Sequence[str], schema: pa.Schema) -> dict[str, Leaf]:
    return _by_name(table, leaves(schema))


def _by_name(table: Sequence[str], found: Sequence[Leaf]) -> dict[str, Leaf]:
    """A file's columns by their names in the table, matched as a batch's are with a baseline's."""
    places = columns.match_columns(table, [leaf.name for leaf in found])
    return {name: found[at] for name, at in zip(table, places, strict=True) if at is not None}


def check_version(file: ParquetFile, options: storage.StorageOptions) -> None:
    """Make sure that the file is still the one that was opened."""
    try:
        changed = storage.version(file.location, options) != file.version
    except NotFoundError:
        changed = True
    if changed:
        raise DataChangedError(
            f"{storage.redact(file.location)} was changed or removed during the run, or this worker cannot "
            "see it. Run again once it is at rest, at a path that every worker shares."
        )


@contextmanager
def reopen(file: ParquetFile, options: storage.StorageOptions, int96: str = "us") -> Iterator[pq.ParquetFile]:
    """The file, if it is unchanged. Any failure within the block is reported as one to read it.

    `int96` is the unit in which to read Spark's timestamps. As nanoseconds they wrap outside 1677 to 2262.
    """
    check_version(file, options)
    # A footer grows with its file, so parsing it for each block would take quadratic time.
    key, footer = getattr(_last_footer, "entry", (None, None))
    with _open(
        file.location, options, footer if key == (file.location, file.version) else None, int96
    ) as opened:
        _last_footer.entry = (file.location, file.version), opened.metadata
        yield opened


@contextmanager
def _open(
    location: str, options: storage.StorageOptions, footer: Any = None, int96: str = "us"
) -> Iterator[pq.ParquetFile]:
    with storage.decoding_errors(location, options), storage.open_file(location, options) as file:
        try:
            yield pq.ParquetFile(
                file,
                metadata=footer,
                buffer_size=2**20,
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit=int96,
            )
        except pa.ArrowNotImplementedError as error:
            raise InputError(
                f"{storage.redact(location)} uses what Arrow cannot read: {error}. Write it with other types."
            ) from None


def survey(
    places: Sequence[tuple[str, str, Mapping[str, Any]]], options: ReadOptions
) -> tuple[tuple[ParquetFile, ...], list[pa.Schema]]:
    """The files at these places (a location, a name, a partition), and their distinct schemas."""

    def read_footer(location: str) -> tuple[str, tuple[int, ...], pa.Schema]:
        version = storage.version(location, options.storage_options)
        with _open(location, options.storage_options) as file:
            groups = tuple(file.metadata.row_group(at).num_rows for at in range(file.num_row_groups))
            return version, groups, file.schema_arrow

    files: list[ParquetFile] = []
    schemas: list[pa.Schema] = []
    start = 0
    with ThreadPoolExecutor(_FOOTER_THREADS) as pool:
        footers = pool.map(read_footer, [location for location, *_ in places])
        for (location, name, partition), footer in zip(places, footers, strict=True):
            version, groups, schema = footer
            files.append(ParquetFile(location, name, start, groups, partition, version))
            start += sum(groups)
            if not any(schema.equals(known) for known in schemas):
                schemas.append(schema)
    return tuple(files), schemas


def _match(schemas: Sequence[pa.Schema]) -> dict[str, list[Leaf]]:
    """Each column of the table, with what it is in each schema that has it."""
    names: list[str] = []
    found = list(map(leaves, schemas))
    for schema, own in zip(schemas, found, strict=True):
        repeated = [name for name, count in Counter(schema.names).items() if count > 1]
        if repeated:
            raise InputError(f"Two Parquet columns are both named {repeated[0]!r}. Rename one of them.")
        known = {leaf.name for leaf in _by_name(names, own).values()}
        names += [leaf.name for leaf in own if leaf.name not in known]
    matches = [_by_name(names, own) for own in found]
    return {name: [match[name] for match in matches if name in match] for name in names}


def _reason(found: Sequence[Leaf]) -> str | None:
    """Why a column is left out. A typo makes one text in one file only: it is still a column of numbers."""
    seen = {leaf.reason for leaf in found if not pa.types.is_null(leaf.type)} or {None}
    if None in seen and not seen - {None, columns.TEXT, columns.CATEGORIES}:
        return None
    return min(filter(None, seen), key=lambda reason: (reason in columns.ON_REQUEST, reason))


def _schema_notes(chosen: Mapping[str, Sequence[Leaf]], schemas: int, source: str) -> Iterator[str]:
    if lacking := [repr(name) for name, found in chosen.items() if 0 < len(found) < schemas]:
        yield f"Some files of {source} lack {listing(lacking)}. Those cells are read as missing."
    kinds = {name: {type_reason(leaf.type) for leaf in found} for name, found in chosen.items()}
    if texts := [repr(name) for name in chosen if columns.TEXT in kinds[name]]:
        yield f"{source} stores {listing(texts)} as text. What is no number is read as missing."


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
