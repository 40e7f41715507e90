"""What a netCDF or HDF5 file holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irstream.formats.grid.grids import GridOrigin
from irstream.formats.grid.variables import Variable
from irstream.storage import StorageOptions

# What netCDF puts in the cells of a float variable that were never written. It is the same in both widths.
DEFAULT_FILL = 9.969209968386869e36


@dataclass(frozen=True, eq=False)
class FileArray:
    """An array that opens its file for each slice, so that it can travel to a worker.

    Attributes:
        fill: What cells that were never written read as.
        is_whole: Whether all its chunks were written.
        grows: Whether rows can be appended to it.
        is_loaded: Whether it is in this process after all.
    """

    read: Callable[[Any], NDArray[Any]] = field(repr=False)
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None = None
    fill: Any = 0
    is_whole: bool = True
    grows: bool = False
    is_loaded: bool = False

    def __getitem__(self, box: Any) -> NDArray[Any]:
        return self.read(box)


class Contents(NamedTuple):
    """The variables and the groups' attributes, by their paths. `unread` says what the rest is."""

    variables: list[Variable]
    groups: Mapping[str, Mapping[str, Any]]
    unread: Mapping[str, str]


@dataclass(frozen=True)
class NetCdfOrigin(GridOrigin):
    """A file, and the path of the group that was read from it."""

    location: str = field(repr=False)
    storage_options: StorageOptions = field(repr=False)
    version: str
    contents: Contents = field(repr=False)
    group: str

    def fill_values(self) -> list[float] | None:
        """An append lengthens the variables, and then writes them one by one."""
        growing = [part.variable for part in self.grid.parts if part.variable.array.grows]
        return [one.number(one.array.fill) for one in growing] or None
