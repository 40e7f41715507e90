"""Read files, on a disk or far away."""

from __future__ import annotations

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from irstream.errors import NotFoundError
from irstream.storage.filesystems import locate
from irstream.storage.locations import Location, StorageOptions, is_http, is_local
from irstream.storage.retries import decoding_errors, retrying, storage_errors
from irstream.storage.scratch import scratch_errors, scratch_folder

_WHOLE_DOWNLOAD_BYTES = 2**26  # a file on a web server of up to this size is fetched with one request
_BUFFER_BYTES = 2**20  # the least that one request fetches
# The last large file from a web server that cannot send parts, by its address and version.
_downloaded: dict[str, IO[bytes]] = {}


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
    return str([details.get(key) for key in ("size", "mtime", "modify", "ETag", "etag", "generation")])


def open_file(location: Location, options: StorageOptions = None) -> IO[bytes]:
    """A file opened for reading, whose remote reads are retried."""
    filesystem, path = locate(location, options)
    if is_local(location):
        with storage_errors("read", location):
            return open(path, "rb")
    details = describe(location, options) if is_http(location) else {}
    if details and 0 < (details["size"] or 0) <= _WHOLE_DOWNLOAD_BYTES:
        return io.BytesIO(read_file(location, options))
    file = retrying(lambda: filesystem.open(path, "rb", cache_type="none"), location, options)
    if details and not retrying(partial(_gives_parts, file), location, options):
        file.close()
        return _download(location, options, details)
    return io.BufferedReader(_RetriedFile(file, location, options), _BUFFER_BYTES)


@contextmanager
def open_to_decode(location: Location, options: StorageOptions = None) -> Iterator[IO[bytes]]:
    """A file, for a block whose failure to make sense of it is damage."""
    with decoding_errors(location, options), open_file(location, options) as file:
        yield file


def _gives_parts(file: Any) -> bool:
    """A web server is free to ignore a request for a range, and fsspec then raises a ValueError."""
    try:
        file.seek(1)
        file.read(1)
        file.seek(0)
    except ValueError:
        return False
    return True


def _download(location: Location, options: StorageOptions, details: dict[str, Any]) -> IO[bytes]:
    """A copy in the scratch folder. It is used again only if the server shows that it is still good."""
    filesystem, path = locate(location, options)
    validators = [details.get(key) for key in ("ETag", "Last-Modified", "mtime")]
    key = str([path, details["size"], validators])
    copy = _downloaded.get(key) if any(validators) else None
    if copy is None:
        with scratch_folder() as folder:
            copy = tempfile.NamedTemporaryFile(prefix="irstream-", dir=folder)  # noqa: SIM115
        retrying(partial(filesystem.get_file, path, copy.name), location, options)
        _downloaded.clear()
        _downloaded[key] = copy
    with scratch_errors("read", copy.name):
        return open(copy.name, "rb")


class _RetriedFile(io.RawIOBase):
    def __init__(self, file: Any, location: Location, options: StorageOptions) -> None:
        self._file, self._location, self._options = file, location, options

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._file.seek(offset, whence)
        return int(self._file.tell())

    def readinto(self, buffer: Any) -> int:
        content = retrying(lambda: self._file.read(len(buffer)), self._location, self._options)
        buffer[: len(content)] = content
        return len(content)
