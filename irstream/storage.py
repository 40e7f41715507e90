"""Paths and URLs: find them, hide their secrets, and read or write one file whole."""

from __future__ import annotations

import errno
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from irstream.errors import IrstreamError, NotFoundError, PermanentStorageError, StorageError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

_USER = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")


def redact(text: object) -> str:
    """The text without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1?***", _USER.sub("***@", str(text)))


def locate(location: Location, options: StorageOptions = None) -> tuple[AbstractFileSystem, str]:
    """The file system that holds a path or URL, and the path within it."""
    from fsspec.core import url_to_fs

    filesystem, path = url_to_fs(os.fspath(location), **(options or {}))
    return filesystem, path


@contextmanager
def storage_errors(action: str, location: Location) -> Iterator[None]:
    """Turn a failure to `action` ("read", "write") a location into our own error."""
    try:
        yield
    except IrstreamError:
        raise
    except FileNotFoundError:
        raise NotFoundError(
            f"Cannot {action} {redact(location)}: it does not exist. Check the path."
        ) from None
    except OSError as error:
        cause = f"Cannot {action} {redact(location)}: {redact(error.strerror or error)}."
        if isinstance(error, PermissionError):
            raise PermanentStorageError(f"{cause} Check the credentials and permissions.") from None
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise PermanentStorageError(f"{cause} Free some space, or write elsewhere.") from None
        raise StorageError(f"{cause} Check the storage, then run again.") from None


def read_file(location: Location, options: StorageOptions = None) -> bytes:
    """All the bytes of one small file."""
    with storage_errors("read", location):
        filesystem, path = locate(location, options)
        return bytes(filesystem.cat_file(path))


def write_file(location: Location, content: bytes, options: StorageOptions = None) -> None:
    """Write one file so that a reader sees the old content or the new, never a part."""
    from fsspec.implementations.local import LocalFileSystem

    with storage_errors("write", location):
        filesystem, path = locate(location, options)
        if not isinstance(filesystem, LocalFileSystem):
            filesystem.pipe_file(path, content)  # an object store publishes an object whole
            return
        target = Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.partial")
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
