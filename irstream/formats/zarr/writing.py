"""Zarr: the input's own metadata with fewer rows, and its stored values, not decoded."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xxhash
import zarr
from zarr.storage import MemoryStore

from irstream.arrays import Integers
from irstream.formats.grid.grids import is_unnamed
from irstream.formats.grid.maps import Box
from irstream.formats.grid.members import Member
from irstream.formats.grid.variables import without
from irstream.formats.split import Split, note_names
from irstream.formats.writer import Job, Writer
from irstream.formats.zarr.drafts import documents_of, put, save_documents, store_of
from irstream.formats.zarr.layout import contents
from irstream.formats.zarr.origin import ZarrOrigin
from irstream.storage.destination import Target
from irstream.storage.drafts import Draft
from irstream.table import sizes
from irstream.table.rows import Rows

# The name of a plain array's rows within its quarantine.
_ROWS = "rows"
_FEWEST_CHUNK_ROWS = 1024  # in the quarantine: shorter chunks give more tasks, and more objects
_NOTE_CHUNK_ROWS = 2**16  # in a chunk of the quarantine's own columns
_SHARD_BLOCKS = 4  # the largest shard that is written, in blocks: a task holds all of it


class ZarrWriter(Writer):
    """Each task gathers and writes whole chunks or shards of an output, so no two write the same one."""

    def __init__(self, rows: Rows) -> None:
        assert isinstance(rows.origin, ZarrOrigin)
        self._node, self._grid = rows.origin.node, rows.origin.grid
        super().__init__(replace(rows, in_memory=isinstance(self._node.store._store, MemoryStore)))
        with _quiet():
            self._groups, self._members = contents(rows.origin, rows.name)

    def is_folder(self, target: Target) -> bool:
        return True

    def fingerprints(self) -> list[Callable[[], int]]:
        return [
            partial(_checksum, member.variable.array, box)
            for member in self._members
            if member.axis is not None
            for box in member.boxes(self.rows.size, member.variable.array.chunks)
        ]

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        quarantined, jobs = draft.target.is_quarantine, []
        count = split.count(quarantined)
        with draft.errors(), _quiet():
            if quarantined and not self._groups:
                zarr.create_group(store_of(draft), zarr_format=self._node.metadata.zarr_format)
            for path, metadata in self._groups.items():
                save_documents(draft, path, documents_of(replace(metadata, consolidated_metadata=None)))
            for member in self._members:
                path = member.variable.name or (_ROWS if quarantined else "")
                # Chunks as long as the input's would leave a sparse quarantine to a few tasks.
                longest = max(count // len(self.rows.blocks), _FEWEST_CHUNK_ROWS) if quarantined else None
                unit = _create(draft, path, member, count, longest)
                array = zarr.open_array(store_of(draft), path=path, mode="r+")
                copy = partial(_copy, member, array, partial(split.positions, quarantined))
                jobs += [draft.job(copy, box) for box in member.boxes(count, unit)]
            return jobs + (self._note_jobs(draft, split) if quarantined else [])

    def finish(self, draft: Draft) -> None:
        with draft.errors(), _quiet():
            if self._groups and _is_consolidated(self._node):
                zarr.consolidate_metadata(store_of(draft))

    def _note_jobs(self, draft: Draft, split: Split) -> list[Job]:
        count, first = split.count(True), self._grid.parts[0]
        variables = [member.variable for member in self._members]
        names = note_names([*self._groups, *(name for one in variables for name in (one.name, *one.dims))])
        named = not is_unnamed(first.variable) or "_ARRAY_DIMENSIONS" in self._node.attrs
        dims = [first.variable.dims[first.axis]]
        naming: dict[str, Any] = {"dimension_names": dims}
        if self._node.metadata.zarr_format == 2:  # where xarray would take a fill value of 0 for a gap
            naming = {"attributes": {"_ARRAY_DIMENSIONS": dims}, "fill_value": None}
        step = min(max(count, 1), _NOTE_CHUNK_ROWS)
        group = zarr.open_group(store_of(draft), mode="r+")
        for name, dtype in zip(names, (np.int64, np.float64, str), strict=True):
            group.create_array(name, shape=(count,), chunks=(step,), dtype=dtype, **(naming if named else {}))
        arrays = [group[name] for name in names]
        return [draft.job(_write_notes, arrays, split, span) for span in sizes.even_spans(0, count, step)]


def _create(draft: Draft, path: str, member: Member, rows: int, longest: int | None) -> list[int]:
    """Write the metadata of a member with so many rows. Gives the shape of its chunks or, if any, shards."""
    documents, array = documents_of(member.metadata), member.variable.array
    main = documents.get("zarr.json") or documents[".zarray"]
    main["shape"] = member.shape(rows)
    unit = main["chunks"] if "chunks" in main else main["chunk_grid"]["configuration"]["chunk_shape"]
    hidden_shards = not array.shards and "sharding_indexed" in json.dumps(main.get("codecs"))
    if member.axis is not None and not hidden_shards:
        length, step = unit[member.axis], array.chunks[member.axis] if array.shards else 1
        if array.shards:  # a shard is read a chunk at a time, but is written whole
            row_bytes = int(np.prod(without(unit, member.axis))) * member.cell_bytes
            length = min(length, _SHARD_BLOCKS * sizes.BLOCK_BYTES // row_bytes)
        unit[member.axis] = max(min(length, longest or length) // step, 1) * step
    save_documents(draft, path, documents)
    return list(unit)


def _copy(member: Member, output: Any, positions_of: Callable[[slice], Integers], box: Box) -> None:
    """Fill one box of an output's array."""
    array, axis = member.variable.array, member.axis
    if axis is None:
        put(output, box, array[box])
        return
    positions = positions_of(box[axis])
    values = np.empty([side.stop - side.start for side in box], array.dtype)
    by_row, chunk = np.moveaxis(values, axis, 0), array.chunks[axis]
    # The rows may lie far apart, so they are read a few whole chunks at a time.
    step = max(sizes.block_rows(values.size // len(positions) * member.cell_bytes) // chunk, 1) * chunk
    done = 0
    cuts = np.searchsorted(positions, np.arange(positions[0] // step * step + step, positions[-1] + 1, step))
    for near in np.split(positions, np.unique(cuts)):
        stretch = array[(*box[:axis], slice(int(near[0]), int(near[-1]) + 1), *box[axis + 1 :])]
        by_row[done : done + len(near)] = np.moveaxis(stretch, axis, 0)[near - near[0]]
        done += len(near)
    put(output, box, values)


def _write_notes(arrays: list[Any], split: Split, span: slice) -> None:
    positions = split.positions(True, span)
    notes = split.notes(positions[0], positions[-1] + 1)
    for array, column in zip(arrays, notes.columns, strict=True):
        put(array, span, column.to_numpy())


def _checksum(array: Any, box: Box) -> int:
    values = array[box]
    if values.dtype.kind in "OT":
        return xxhash.xxh3_64_intdigest(ascii(values.tolist()).encode())
    return xxhash.xxh3_64_intdigest(np.ascontiguousarray(values).view(np.uint8).data)


def _is_consolidated(group: Any) -> bool:
    try:
        zarr.open_group(group.store_path, mode="r", use_consolidated=True)
    except ValueError:
        return False
    return True


@contextmanager
def _quiet() -> Iterator[None]:
    """Zarr warns of whatever is outside its standard. The outputs hold only what the input did."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr|numcodecs")
        warnings.simplefilter("ignore", UserWarning)
        yield
