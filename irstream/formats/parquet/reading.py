"""Parquet: one file, or many as one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pyarrow as pa

from irstream import storage
from irstream.errors import InputError
from irstream.formats.decoding.arrow_columns import (
    arrow_float_type,
    type_reason,
)
from irstream.formats.decoding.leaves import Leaf, leaves
from irstream.formats.folders import Folder
from irstream.formats.parquet.access import survey
from irstream.formats.parquet.blocks import Reader, blocks_of
from irstream.formats.parquet.origin import ParquetOrigin
from irstream.table import columns
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import listing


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


def _by_schema(table: Sequence[str], schema: pa.Schema) -> dict[str, Leaf]:
    return _by_name(table, leaves(schema))


def _by_name(table: Sequence[str], found: Sequence[Leaf]) -> dict[str, Leaf]:
    """A file's columns by their names in the table, matched as a batch's are with a baseline's."""
    places = columns.match_columns(table, [leaf.name for leaf in found])
    return {name: found[at] for name, at in zip(table, places, strict=True) if at is not None}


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
