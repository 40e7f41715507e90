"""The variables of a classic netCDF file, through SciPy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irstream import storage
from irstream.formats.grid.variables import Variable
from irstream.formats.netcdf.origin import DEFAULT_FILL, Contents, FileArray


def describe(location: str, options: storage.StorageOptions) -> Contents:
    """What the file holds. SciPy can read a part of a file only on a disk: a remote one is loaded."""
    with open_classic(location, options) as file:
        variables = [_variable(name, file, location) for name in file.variables]
        return Contents(variables, {"": dict(file._attributes)}, {})


@contextmanager
def open_classic(location: str, options: storage.StorageOptions) -> Iterator[Any]:
    """The file. Its arrays must be copied, and let go, within the block."""
    from scipy.io import netcdf_file

    with (
        storage.open_to_decode(location, options) as stream,
        netcdf_file(stream, mmap=storage.is_local(location)) as file,
    ):
        yield file


def _variable(name: str, file: Any, location: str) -> Variable:
    stored = file.variables[name]
    dtype, is_loaded = stored.data.dtype, not storage.is_local(location)
    read = stored.data.__getitem__ if is_loaded else partial(_read, location, name)
    usual = DEFAULT_FILL if dtype.kind == "f" else -np.iinfo(dtype).max if dtype.kind == "i" else 0
    fill = stored._attributes.get("_FillValue", usual)
    array = FileArray(read, stored.shape, dtype, fill=fill, grows=stored.isrec, is_loaded=is_loaded)
    return Variable(name, array, stored.dimensions, dict(stored._attributes))


def _read(location: str, name: str, box: Any) -> NDArray[Any]:
    with open_classic(location, None) as file:
        return np.array(file.variables[name].data[box])
