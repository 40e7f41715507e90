"""The variables of an HDF5 or netCDF-4 file, through h5py."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irstream import storage
from irstream.errors import InputError
from irstream.formats.grid.variables import Variable, default_dims
from irstream.formats.libraries import require
from irstream.formats.netcdf.heaps import HeapGuard
from irstream.formats.netcdf.origin import Contents, FileArray

# HDF5 ties dimensions to variables with these. They hold addresses within the file.
REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")
_BOOKKEEPING = (*REFERENCES, "CLASS", "NAME", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_NCProperties")
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
ELSEWHERE = "stored in another file"


def describe(location: str, options: storage.StorageOptions) -> Contents:
    """What the file holds. Each field of a table of records is a variable, in a group named as the table."""
    h5py, variables, unread = require("h5py"), [], {}
    with open_hdf5(location, options) as file:
        groups = {"": _attributes(file)}
        for path, item in walk(file):
            if isinstance(item, h5py.Group):
                groups[path] = _attributes(item)
            elif isinstance(item, h5py.SoftLink | h5py.ExternalLink):
                unread[path] = "a link"
            elif not isinstance(item, h5py.Dataset) or item.shape is None or is_bare_dimension(item):
                continue
            elif item.is_virtual or item.external:  # if that file is missing, HDF5 gives the fill value
                unread[path] = ELSEWHERE
            else:
                if item.dtype.names:
                    groups[path] = {}
                fields = item.dtype.names or [None]
                variables += [_variable(item, path, field, location, options) for field in fields]
    if any("pandas_type" in attrs for attrs in groups.values()):
        raise InputError(
            f"{storage.redact(location)} was written by pandas, which keeps its columns in blocks of its "
            "own. Pass pandas.read_hdf(path), or save the frame as Parquet."
        )
    return Contents(variables, groups, unread)


@contextmanager
def open_hdf5(location: str, options: storage.StorageOptions) -> Iterator[Any]:
    """The file, without a lock that would keep its writer out."""
    h5py = require("h5py")
    with (
        storage.open_to_decode(location, options) as stream,
        h5py.File(HeapGuard(stream), "r") as file,
    ):
        yield file


def walk(group: Any, prefix: str = "", above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The path of everything below a group, parents first. A link is given as such, and not followed."""
    h5py, above = require("h5py"), (*above, group)
    for name in group:
        link = group.get(name, getlink=True)
        item = group[name] if isinstance(link, h5py.HardLink) else link
        if isinstance(item, h5py.Group) and item in above:
            item = h5py.SoftLink(above[above.index(item)].name)
        yield prefix + name, item
        if isinstance(item, h5py.Group):
            yield from walk(item, f"{prefix}{name}/", above)


def is_bare_dimension(dataset: Any) -> bool:
    """Whether it only stands for a netCDF dimension that has no coordinate."""
    return BARE_DIMENSION in str(dataset.attrs.get("NAME"))


def scales_of(dataset: Any) -> list[Any]:
    """The dataset that names each axis, or None."""
    if not dataset.is_scale:
        return [axis[0] if len(axis) else None for axis in dataset.dims]
    # HDF5 attaches no scale to a scale, so netCDF numbers the dimensions of a coordinate with several.
    numbered = {}
    if dataset.ndim > 1:
        others = (item for _, item in walk(dataset.file) if getattr(item, "is_scale", False))
        numbered = {int(item.attrs.get("_Netcdf4Dimid", -1)): item for item in others}
    numbers = dataset.attrs.get("_Netcdf4Coordinates", [None] * dataset.ndim)
    return [dataset, *(numbered.get(number) for number in numbers[1:])]


def _variable(
    dataset: Any, path: str, field: str | None, location: str, options: storage.StorageOptions
) -> Variable:
    dtype = dataset.dtype if field is None else dataset.dtype[field]
    if dataset.chunks:
        count = math.prod(
            -(-side // chunk) for side, chunk in zip(dataset.shape, dataset.chunks, strict=True)
        )
        is_whole = dataset.id.get_num_chunks() >= count
    else:
        is_whole = bool(dataset.id.get_storage_size()) or not dataset.size
    array = FileArray(
        partial(_read, location, options, path, field),
        dataset.shape + dtype.shape,
        dtype.base,
        dataset.chunks and dataset.chunks + dtype.shape,
        dataset.fillvalue if field is None and dtype.kind in "biuf" else 0,
        is_whole,
        dataset.maxshape != dataset.shape,
    )
    dims = list(default_dims(len(array.shape)))
    for axis, scale in enumerate(scales_of(dataset)):
        if scale is not None:
            dims[axis] = scale.name.rpartition("/")[2]
    if field is None:
        return Variable(path, array, tuple(dims), _attributes(dataset))
    return Variable(f"{path}/{field}", array, tuple(dims))


def _attributes(item: Any) -> dict[str, Any]:
    return {key: item.attrs[key] for key in item.attrs if key not in _BOOKKEEPING}


def _read(
    location: str, options: storage.StorageOptions, path: str, field: str | None, box: Any
) -> NDArray[Any]:
    with open_hdf5(location, options) as file:
        dataset = file[path]
        if field is not None:
            box = box if isinstance(box, tuple) else (box,)
            return np.asarray(dataset.fields(field)[box[: dataset.ndim]])[(..., *box[dataset.ndim :])]
        is_text = require("h5py").check_string_dtype(dataset.dtype)
        return np.asarray((dataset.asstr("utf-8", "backslashreplace") if is_text else dataset)[box])
