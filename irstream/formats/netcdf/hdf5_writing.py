"""HDF5 and netCDF-4: every group, dataset, attribute and link of the input, with fewer rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from irstream.errors import InputError
from irstream.formats.grid.maps import Box
from irstream.formats.netcdf.hdf5 import (
    BARE_DIMENSION,
    ELSEWHERE,
    REFERENCES,
    is_bare_dimension,
    open_hdf5,
    scales_of,
    walk,
)
from irstream.formats.netcdf.writing import FileWriter, notes_by_block
from irstream.formats.split import Split
from irstream.table.rows import Rows


class Hdf5Writer(FileWriter):
    """Refuses a file whose data point at other data, since the pointers would go stale."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        with open_hdf5(self.origin.location, self.origin.storage_options) as source:
            for path, item in [("/", source), *walk(source)]:
                attrs: Any = getattr(item, "attrs", {})
                kinds = [attrs.get_id(key).dtype for key in attrs if key not in REFERENCES]
                refers = any(map(h5py.check_ref_dtype, [*kinds, getattr(item, "dtype", np.dtype(int))]))
                if refers or self.origin.contents.unread.get(path) == ELSEWHERE:
                    raise InputError(
                        f"{path} in {rows.name} refers to other data, and would not survive a copy. Save the "
                        "arrays to clean in a file of their own."
                    )

    def fill(self, path: str, split: Split, quarantined: bool) -> None:
        origin, part = self.origin, self.origin.grid.parts[0]
        with (
            open_hdf5(origin.location, origin.storage_options) as source,
            h5py.File(path, "w", track_order=True) as file,
        ):
            group = source[origin.group or "/"]
            first = group if isinstance(group, h5py.Dataset) else group[part.variable.name]
            row_scale, scaled = scales_of(first)[part.axis], []
            _copy_attributes(source, file)
            for name, item in walk(source):
                if isinstance(item, h5py.Group):
                    _copy_attributes(item, file.create_group(name, track_order=True))
                elif isinstance(item, h5py.Dataset):
                    self._copy(item, file, name, item == row_scale, split, quarantined)
                    scaled += [(name, item)] * ("DIMENSION_LIST" in item.attrs)
                else:
                    file[name] = item.dtype if isinstance(item, h5py.Datatype) else item
            for name, item in scaled:
                for old, new in zip(item.dims, file[name].dims, strict=True):
                    for scale in old.values():
                        new.attach_scale(file[scale.name])
            if quarantined:
                self._add_notes(file[first.parent.name], row_scale and file[row_scale.name], split)

    def _copy(
        self, item: Any, file: Any, name: str, is_row_scale: bool, split: Split, quarantined: bool
    ) -> None:
        count = split.count(quarantined)
        member = self.members.get(f"{name}/{item.dtype.names[0]}" if item.dtype.names else name)
        copy = _create_like(item, file, name, member.axis if member else 0 if is_row_scale else None, count)
        _copy_attributes(item, copy)
        if member:
            whole = member._replace(variable=replace(member.variable, array=item))
            for box, values in self.pieces(whole, split, quarantined):
                _put(copy, box, np.asarray(values, item.dtype.base))
        elif is_row_scale and is_bare_dimension(item):  # its name ends in its length
            copy.make_scale(f"{BARE_DIMENSION}{count:10}")

    def _add_notes(self, group: Any, row_scale: Any, split: Split) -> None:
        group.file.attrs.pop("_nc3_strict", None)  # the classic data model has neither texts nor int64
        kinds = zip(self.note_names, (np.int64, np.float64, h5py.string_dtype()), strict=True)
        datasets = [group.create_dataset(name, (split.count(True),), kind) for name, kind in kinds]
        for span, notes in notes_by_block(split):
            for dataset, column in zip(datasets, notes.columns, strict=True):
                dataset[span] = column.to_numpy()
        for dataset in datasets if row_scale else ():
            dataset.dims[0].attach_scale(row_scale)


def _create_like(item: Any, file: Any, name: str, axis: int | None, count: int) -> Any:
    """An empty dataset with the type, filters and fill value of another, and `count` rows along an axis."""
    properties, space = item.id.get_create_plist(), item.id.get_space()
    if axis is not None:
        shape, chunks = list(item.shape), list(item.chunks or ())
        limits = [h5py.h5s.UNLIMITED if limit is None else limit for limit in item.maxshape]
        shape[axis] = count
        if item.maxshape[axis] is not None:
            limits[axis] = count
            if chunks:
                chunks[axis] = min(chunks[axis], max(count, 1))
                properties.set_chunk(tuple(chunks))
        space = h5py.h5s.create_simple(tuple(shape), tuple(limits))
    parent, _, leaf = name.rpartition("/")
    kind = item.id.get_type().copy()
    return h5py.Dataset(h5py.h5d.create(file[parent or "/"].id, leaf.encode(), kind, space, properties))


def _put(dataset: Any, box: Box, values: NDArray[Any]) -> None:
    """HDF5 would cut the last letter off a text that fills its cell, to make room for a NUL."""
    if values.dtype.hasobject or values.dtype.kind not in "SV" or not box:
        dataset[box] = values
        return
    space, shape = dataset.id.get_space(), tuple(side.stop - side.start for side in box)
    space.select_hyperslab(tuple(side.start for side in box), shape)
    dataset.id.write(
        h5py.h5s.create_simple(shape), space, np.ascontiguousarray(values), dataset.id.get_type()
    )


def _copy_attributes(source: Any, target: Any) -> None:
    """In their own types: HDF5 and netCDF tell texts apart by how they end."""
    for key in source.attrs:
        if key in REFERENCES:
            continue
        old = source.attrs.get_id(key)
        new = h5py.h5a.create(target.id, key.encode(), old.get_type().copy(), old.get_space())
        if old.shape is not None:
            values = np.empty(old.shape, old.dtype)
            kind = None if old.dtype.hasobject else old.get_type()
            old.read(values, kind)
            new.write(values, kind)
