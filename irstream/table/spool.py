"""A scratch file of decoded columns, for sources that are too slow to decode once a pass."""

from __future__ import annotations

import os
import platform
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from irstream.storage.scratch import scratch_errors, scratch_folder

_OWNED: weakref.WeakValueDictionary[str, Spool] = weakref.WeakValueDictionary()


class Spool:
    """One file, removed when the process that made it ends or holds no more references to it."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._size = 0

    @classmethod
    def create(cls) -> Spool:
        """A new spool in the scratch folder."""
        prefix = f"irstream-{platform.node()}@"
        with scratch_folder() as folder:
            descriptor, path = tempfile.mkstemp(".spool", prefix, folder)
        _lock(descriptor)
        _remove_orphans(folder, prefix)
        spool = _OWNED[path] = cls(path)
        weakref.finalize(spool, _remove, path, descriptor, os.getpid())
        return spool

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._path,)

    def reserve(self, size: int) -> int:
        """The offset of `size` new bytes."""
        self._size += size
        return self._size - size

    def region(self, rows: int, stored: NDArray[np.bool_], dtype: np.dtype[Any]) -> Region:
        """Room for `rows` values in each column that is to be `stored`. The others read as NaN."""
        column_bytes = rows * dtype.itemsize
        start = self.reserve(column_bytes * int(stored.sum()))
        return Region(self, np.where(stored, start + (np.cumsum(stored) - 1) * column_bytes, -1), dtype)

    def write(self, parts: Iterable[tuple[int, Any]]) -> None:
        """Write each buffer at its offset."""
        with self._open("r+b", "write") as file:
            for offset, buffer in parts:
                file.seek(offset)
                file.write(buffer)

    def read(self, parts: Iterable[tuple[int, Any]]) -> None:
        """Fill each buffer from its offset."""
        with self._open("rb", "read") as file:
            for offset, buffer in parts:
                file.seek(offset)
                if file.readinto(buffer) != memoryview(buffer).nbytes:  # type: ignore[attr-defined]
                    raise OSError("it was cut short")

    @contextmanager
    def _open(self, mode: str, action: str) -> Iterator[IO[bytes]]:
        with scratch_errors(action, self._path), open(self._path, mode) as file:
            yield file


@dataclass(frozen=True, eq=False)
class Region:
    """Columns of equal length in a spool. An offset of -1 stands for a column of NaN."""

    spool: Spool
    offsets: NDArray[np.int64]
    dtype: np.dtype[Any]

    def write(self, row: int, columns: Iterable[int], values: NDArray[np.floating]) -> None:
        """Store the columns of `values` in `columns`, from `row` on."""
        skip = row * self.dtype.itemsize
        self.spool.write(
            (self.offsets[column] + skip, np.ascontiguousarray(values[:, at], self.dtype))
            for at, column in enumerate(columns)
            if self.offsets[column] >= 0
        )

    def read(self, span: slice) -> NDArray[np.floating]:
        """These rows of every column."""
        values = np.empty((span.stop - span.start, len(self.offsets)), self.dtype, order="F")
        values[:, self.offsets < 0] = np.nan
        skip = span.start * self.dtype.itemsize
        self.spool.read(
            (offset + skip, values[:, at]) for at, offset in enumerate(self.offsets) if offset >= 0
        )
        return values


def _find(path: str) -> Spool:
    """A copy made in the owning process is the spool itself, so that it too keeps the file alive."""
    return _OWNED.get(path) or Spool(path)


def _lock(descriptor: int) -> bool:
    """Take the lock by which a spool's owner shows that it is alive."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _remove_orphans(folder: str, prefix: str) -> None:
    """Remove the spools of this machine's killed runs. An empty one may be about to get its lock."""
    for name in os.listdir(folder):
        path = os.path.join(folder, name)
        if name.startswith(prefix) and name.endswith(".spool") and path not in _OWNED:
            with suppress(OSError), open(path, "r+b") as file:
                if os.path.getsize(path) and _lock(file.fileno()):
                    os.unlink(path)


def _remove(path: str, descriptor: int, owner: int) -> None:
    os.close(descriptor)
    if os.getpid() == owner:  # a forked worker inherits the finalizer
        with suppress(OSError):
            os.unlink(path)
