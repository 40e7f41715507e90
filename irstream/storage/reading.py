"""Read files, on a disk or far away."""

from __future__ import annotations

import io
import os
from typing import IO, Any

from irstream.errors import NotFoundError
from irstream.storage.locations import Location, StorageOptions, is_http, is_local, locate
from irstream.storage.retries import retrying, storage_errors

_WHOLE_DOWNLOAD_BYTES = 2**26


def read_file(location: Location, options: StorageOptions = None) -> bytes:
    """All the bytes of one small file."""
    filesystem, path = locate(location, options)
    return bytes(retrying(lambda: filesystem.cat_file(path), location, options))


def describe(location: Location, options: StorageOptions = None) -> dict[str, Any]:
    """What the file system knows of a file or folder: "type", "size" and more."""
    filesystem, path = locate(location, options)
    if is_local(location):
        path = os.path.realpath(path)
    return dict(retrying(lambda: filesystem.info(path), location, options))


def exists(location: Location, options: StorageOptions = None) -> bool:
    """Whether there is a file or a folder. A failure to find out is an error."""
    try:
        return bool(describe(location, options))
    except NotFoundError:
        return False


def version(location: Location, options: StorageOptions = None) -> str:
    """A text that changes when the file is written again."""
    return version_of(describe(location, options))


def version_of(details: dict[str, Any]) -> str:
    """The same, from a file's entry in a listing."""
    return str([details.get(key) for key in ("size", "mtime", "ETag", "etag", "generation")])


def open_file(location: Location, options: StorageOptions = None) -> IO[bytes]:
    """A file opened for reading, whose remote reads are retried."""
    filesystem, path = locate(location, options)
    if is_local(location):
        with storage_errors("read", location):
            return open(path, "rb")
    if is_http(location) and (describe(location, options)["size"] or 0) <= _WHOLE_DOWNLOAD_BYTES:
        return io.BytesIO(read_file(location, options))  # simple web servers cannot send a part of a file
    file = retrying(lambda: filesystem.open(path, "rb", cache_type="none"), location, options)
    return io.BufferedReader(_RetriedFile(file, location, options), 2**20)


class _RetriedFile(io.RawIOBase):
    def __init__(self, file: Any, location: Location, options: StorageOptions) -> None:
        self._file, self._location, self._options = file, location, options

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._file.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        content = retrying(lambda: self._file.read(len(buffer)), self._location, self._options)
        buffer[: len(content)] = content
        return len(content)
