"""The rows of a snapshot. The log is read here, and the files on the workers."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irstream import storage
from irstream.errors import NotFoundError, PermanentStorageError
from irstream.formats.decoding.arrow_columns import arrow_float_type
from irstream.formats.decoding.leaves import leaves
from irstream.formats.lake.choosing import chosen_rows
from irstream.formats.lake.snapshot import DataFile, Snapshot
from irstream.formats.parquet.access import survey
from irstream.formats.parquet.blocks import Reader, blocks_of
from irstream.formats.parquet.origin import ParquetFile, ParquetOrigin
from irstream.table import columns
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells, Rows

Bits = NDArray[np.uint8]


@dataclass(frozen=True)
class LakeOrigin(ParquetOrigin):
    """The files that were read, and the `version` of the table that they belong to."""

    version: Any = field(default=None, repr=False)

    def bookmark(self) -> Any:
        return self.version


def open_snapshot(
    snapshot: Snapshot, options: ReadOptions, old: Sequence[DataFile] = (), bookmark: Any = None
) -> Rows:
    """Its rows, less those of the `old` files. Only rows that have a `bookmark` may be none at all."""
    options = replace(options.for_table(), storage_options=snapshot.storage_options)
    table = leaves(snapshot.columns.schema)
    names = [leaf.name for leaf in table]
    reasons = {
        at: reason
        for at, leaf in enumerate(table)
        if (reason := _reason(leaf.reason, leaf.name in snapshot.columns.partition_keys))
    }
    choice = columns.choose_columns(names, reasons, options, snapshot.name)
    reader = Reader(
        snapshot.columns.find,
        tuple(names[at] for at in choice.positions),
        None if choice.by is None else names[choice.by],
        arrow_float_type(table[at].type for at in choice.positions),
        options,
    )
    files = _surveyed(snapshot.files, snapshot.name, options)
    masks = chosen_rows(snapshot, files, _surveyed(old if files else (), snapshot.name, options))
    bits = [None if mask is None else np.packbits(mask) for mask in masks]
    blocks = tuple(_narrowed(blocks_of(files, reader), files, bits))
    if not blocks and bookmark is None:
        raise columns.no_rows(snapshot.name)
    taken = (*names, *snapshot.columns.schema.names)
    origin = LakeOrigin(snapshot.name, files, True, taken, options.storage_options, bookmark)
    return Rows(
        reader.names,
        blocks,
        snapshot.name,
        left_out=choice.left_out,
        warnings=snapshot.warnings,
        origin=origin,
    )


def _reason(own: str | None, is_key: bool) -> str | None:
    return columns.PARTITION if is_key and own in (None, columns.TEXT) else own


def _surveyed(logged: Sequence[DataFile], name: str, options: ReadOptions) -> tuple[ParquetFile, ...]:
    try:
        files, _ = survey([(file.location, "", file.constants) for file in logged], options)
    except NotFoundError as error:
        raise PermanentStorageError(
            f"{name} is damaged, or this version of it was vacuumed: its log names a file that is gone. "
            f"{str(error).removesuffix(' Check the path.')} Restore the file, or repair the table."
        ) from None
    for entry, file in zip(logged, files, strict=True):
        if entry.rows not in (None, sum(file.row_groups)):
            raise PermanentStorageError(
                f"{name} is damaged: {storage.redact(file.location)} has {sum(file.row_groups):,} rows, and "
                f"the log says {entry.rows:,}. Restore the file, or write the table again."
            )
    return files


def _narrowed(
    blocks: Iterable[Block], files: Sequence[ParquetFile], bits: Sequence[Bits | None]
) -> Iterator[Block]:
    """The blocks with only the chosen rows of each file, numbered anew."""
    starts, position = [file.start for file in files], 0
    for block in blocks:
        chosen, stop = np.ones(block.size, bool), block.start + block.size
        for at in range(bisect_right(starts, block.start) - 1, bisect_right(starts, stop - 1)):
            if (own := bits[at]) is not None:
                first, last = (
                    max(block.start - starts[at], 0),
                    min(stop - starts[at], sum(files[at].row_groups)),
                )
                part = np.unpackbits(own[first // 8 :], count=first % 8 + last - first)[first % 8 :]
                chosen[starts[at] + first - block.start :][: len(part)] = part
        size = int(chosen.sum())
        if size:
            narrow = block if size == block.size else block.then(partial(_take, np.packbits(chosen)))
            yield narrow._replace(start=position, size=size)
        position += size


def _take(bits: Bits, cells: Cells) -> Cells:
    return cells.only_rows(np.unpackbits(bits, count=len(cells.values)).view(bool))
