"""Paths and URLs: find them, hide their secrets, read them with retries, and publish outputs whole."""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

from irstream.errors import InputError, IrstreamError, NotFoundError, PermanentStorageError, StorageError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None
T = TypeVar("T")

# Stands in a folder on an object store while it is being published. Its name and its content make every
# Parquet reader fail on the folder, which has no metadata file that could be written last.
INCOMPLETE = "0-incomplete.parquet"
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zmetadata")

_PAUSES = (0.1, 0.2, 0.5, 1.0, 2.0, 4.0)
_RETRY_SECONDS = 30
_WHOLE_DOWNLOAD_BYTES = 2**26
_NETWORK_LIBRARIES = ("aiobotocore", "aiohttp", "botocore")
_BAD_PATH = (errno.EISDIR, errno.ENOTDIR, errno.EEXIST, errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP)
# A password may hold slashes, as the keys of S3 do.
_USER = re.compile(r"(?<=://)(?:[^/\s:]*:(?!\d+/)\S*|[^/\s]*)@")
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\"]*=[^\s'\"]*)")


def redact(text: object) -> str:
    """The text without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1?***", _USER.sub("***@", str(text)))


def is_local(location: Location) -> bool:
    """Whether this is a path on this machine."""
    text = os.fspath(location)
    return "://" not in text or text.startswith("file://")


def is_http(location: Location) -> bool:
    """Whether this is on a web server, where folders cannot be listed."""
    return os.fspath(location).startswith(("http://", "https://"))


def absolute(location: Location) -> str:
    """The location in a form that means the same in a process with another working directory."""
    text = os.fspath(location)
    return os.path.abspath(os.path.expanduser(text.removeprefix("file://"))) if is_local(text) else text


def uncached(options: StorageOptions) -> dict[str, Any]:
    """Storage options that turn off fsspec's memory of listings, which would hide a store's changes."""
    return {"use_listings_cache": False, **(options or {})}


def locate(location: Location, options: StorageOptions = None) -> tuple[AbstractFileSystem, str]:
    """The file system that holds a path or URL, and the path within it."""
    import fsspec

    if is_local(location):
        return fsspec.filesystem("file"), absolute(location)
    try:
        filesystem, path = fsspec.core.url_to_fs(os.fspath(location), **uncached(options))
    except (ImportError, ValueError, TypeError) as error:
        remedy = "Check the URL and the storage options."
        if isinstance(error, ImportError) and re.search("s3a?://", os.fspath(location)):
            remedy = "Install irstream's extra s3, or just its one package: pip install s3fs."
        raise InputError(
            f"Cannot open {redact(location)}: {_cause(error, location, options)}. {remedy}"
        ) from None
    return filesystem, path


@contextmanager
def storage_errors(action: str, location: Location, options: StorageOptions = None) -> Iterator[None]:
    """Turn a failure to `action` ("read", "write") a location into our own error."""
    try:
        yield
    except IrstreamError:
        raise
    except Exception as error:
        if isinstance(error, OSError) or _from_network(error):
            raise _translate(error, action, location, options) from None
        raise


@contextmanager
def decoding_errors(location: Location, options: StorageOptions = None) -> Iterator[None]:
    """Report whatever a decoder raises as damage to the object at this location."""
    with storage_errors("read", location, options):
        try:
            yield
        except (IrstreamError, MemoryError):
            raise
        except Exception as error:
            # gzip and Arrow report damage as an OSError too, but without an error number.
            if getattr(error, "errno", None) or _from_network(error):
                raise
            raise PermanentStorageError(
                f"{redact(location)} is damaged: {_cause(error, location, options)}. "
                "Restore it, or write it again."
            ) from None


def retry_pauses() -> Iterator[float]:
    """The seconds to wait before each further try of one request, for as long as trying is worthwhile."""
    deadline = time.monotonic() + _RETRY_SECONDS
    return (pause for pause in _PAUSES if time.monotonic() < deadline)


def pause_or_raise(error: StorageError, pauses: Iterator[float]) -> float:
    """The pause before trying again after this error. Raises the error if there is to be no other try."""
    pause = None if isinstance(error, PermanentStorageError) else next(pauses, None)
    if pause is None:
        raise error
    return pause


def retrying(read: Callable[[], T], location: Location, options: StorageOptions = None) -> T:
    """The result of one read, tried again after a failure that may pass."""
    pauses = retry_pauses()
    while True:
        try:
            with storage_errors("read", location, options):
                return read()
        except StorageError as error:
            time.sleep(pause_or_raise(error, pauses))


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


def version(location: Location, options: StorageOptions = None) -> str:
    """A text that changes when the file is written again."""
    details = describe(location, options)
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


def write_file(location: Location, content: bytes, options: StorageOptions = None) -> None:
    """Write one file so that a reader sees the old content or the new, never a part."""
    with storage_errors("write", location, options):
        if is_local(location):
            with writing(location) as file:
                file.write(content)
        else:
            filesystem, path = locate(location, options)
            filesystem.pipe_file(path, content)  # an object store publishes an object whole


@contextmanager
def writing(location: Location, options: StorageOptions = None) -> Iterator[IO[bytes]]:
    """A file to write bit by bit, which appears only if the block ends well. Errors are not translated."""
    filesystem, path = locate(location, options)
    if not is_local(location):
        upload = filesystem.open(path, "wb", autocommit=False)
        try:
            with upload:
                yield upload
            upload.commit()
        except BaseException:
            with suppress(Exception):
                upload.discard()
            raise
        return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    draft = Path(_draft_beside(path))
    try:
        with draft.open("wb") as file:
            yield file
        with draft.open("r+b") as written:  # a compressor may have closed the file
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_vacant(location: Location, options: StorageOptions = None, *, overwrite: bool = False) -> None:
    """Refuse a place that holds anything, unless it is to be overwritten."""
    filesystem, path = locate(location, options)
    if not overwrite and filesystem.exists(path) and (filesystem.isfile(path) or filesystem.ls(path)):
        raise InputError(f"{redact(location)} exists. Choose another path, or pass --overwrite.")


@contextmanager
def draft_folder(location: Location, options: StorageOptions = None) -> Iterator[str]:
    """Give the path or URL of a new hidden folder beside `location`, and remove it afterwards."""
    filesystem, path = locate(location, options)
    draft = _draft_beside(path)
    try:
        if is_local(location):
            os.makedirs(draft)
        yield draft if is_local(location) else filesystem.unstrip_protocol(draft)
    finally:
        with suppress(OSError):
            if is_local(location) and os.path.islink(draft):
                os.unlink(draft)
            elif is_local(location) and os.path.isdir(draft):
                for _ in range(3):  # a late task of a failed run may add or remove a file meanwhile
                    shutil.rmtree(draft, ignore_errors=True)
            elif leftovers := filesystem.find(draft):
                filesystem.rm(leftovers)


@contextmanager
def publish_folder(
    location: Location, options: StorageOptions = None, *, overwrite: bool = False
) -> Iterator[str]:
    """Give the path or URL of a draft folder to fill, and put it at `location` if all goes well.

    On a disk, readers find the old folder or the new. An object store cannot swap folders: while the draft
    is copied into place, and after a crash during that, the folder does not open as Zarr or as Parquet.
    """
    location = absolute(location).rstrip("/")
    filesystem, path = locate(location, options)
    with storage_errors("write", location, options):
        check_vacant(location, options, overwrite=overwrite)
        with draft_folder(location, options) as draft:
            yield draft
            check_vacant(location, options, overwrite=overwrite)
            if is_local(location):
                _swap_folders(draft, path)
            else:
                _copy_into_place(filesystem, locate(draft, options)[1], path)


@contextmanager
def publish_file(
    location: Location, options: StorageOptions = None, *, overwrite: bool = False
) -> Iterator[str]:
    """Give the path or URL of a draft file to write, and put it at `location` if all goes well."""
    filesystem, path = locate(location, options)
    with storage_errors("write", location, options):
        check_vacant(location, options, overwrite=overwrite)
        with draft_folder(location, options) as folder:
            draft = f"{folder}/{os.path.basename(path)}"
            yield draft
            check_vacant(location, options, overwrite=overwrite)
            if not is_local(location):
                old = [name for name in filesystem.find(path) if name != path]
                filesystem.cp_file(draft, path)
                if old:
                    filesystem.rm(old)
            elif os.path.isdir(path):
                _swap_folders(draft, path)
            else:
                os.replace(draft, path)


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


def _draft_beside(path: str) -> str:
    parent, name = os.path.split(path)
    return f"{parent.rstrip('/')}/.{name}.{uuid.uuid4().hex}.partial"


def _swap_folders(draft: str, target: str) -> None:
    """Put the draft at the target, and what was at the target, if anything, at the draft."""
    import ctypes

    if not os.path.lexists(target):
        os.rename(draft, target)
        return
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    working_directory, exchange_flag = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    paths = (working_directory, os.fsencode(draft), working_directory, os.fsencode(target))
    if exchange is None or exchange(*paths, exchange_flag) != 0:
        os.rename(target, f"{draft}.old")
        try:
            os.rename(draft, target)
        except BaseException:
            os.rename(f"{draft}.old", target)
            raise
        os.rename(f"{draft}.old", draft)


def _copy_into_place(filesystem: AbstractFileSystem, draft: str, target: str) -> None:
    def stages(paths: list[str]) -> list[list[str]]:
        """Data first, then metadata from the deepest up: a Zarr node opens only once it is whole."""
        by_rank: dict[tuple[bool, int], list[str]] = {}
        for path in paths:
            metadata = path.rpartition("/")[2] in (*ZARR_METADATA, "_SUCCESS", "_metadata")
            by_rank.setdefault((metadata, -path.count("/")), []).append(path)
        return [by_rank[rank] for rank in sorted(by_rank)]

    marker = f"{target}/{INCOMPLETE}"
    old = [path for path in filesystem.find(target) if path != marker]
    filesystem.pipe_file(marker, b"This folder is still being written.\n")
    for paths in reversed(stages(old)):
        filesystem.rm(paths)
    for paths in stages(filesystem.find(draft)):
        filesystem.copy(paths, [target + path.removeprefix(draft) for path in paths], on_error="raise")
    filesystem.rm_file(marker)


def _from_network(error: BaseException) -> bool:
    return type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES


def _translate(error: BaseException, action: str, location: Location, options: StorageOptions) -> Exception:
    # fsspec calls a web address missing whatever the reason that it got no answer.
    if isinstance(error, FileNotFoundError) and is_http(location) and error.__cause__:
        error = error.__cause__
    status, number = getattr(error, "status", None), getattr(error, "errno", None)
    start = f"Cannot {action} {redact(location)}:"
    if isinstance(error, FileNotFoundError) or status in (404, 410):
        return NotFoundError(f"{start} it does not exist. Check the path.")
    cause = f"{start} {_cause(error, location, options)}."
    if isinstance(error, PermissionError) or status in (401, 403) or "Credential" in type(error).__name__:
        return PermanentStorageError(f"{cause} Check the credentials and permissions.")
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return PermanentStorageError(f"{cause} Free some space, or write elsewhere.")
    if number in _BAD_PATH or type(error).__name__ in ("ParamValidationError", "InvalidURL"):
        return PermanentStorageError(f"{cause} Check the path.")
    return StorageError(f"{cause} Check the storage, then run again.")


def without_secrets(text: str, location: Location, options: StorageOptions) -> str:
    """Another library's words, without any secret of this location or these options that they repeat."""
    text, url = redact(text), os.fspath(location)
    secrets = [part for user in _USER.findall(url) for part in re.split("[:/@]", user)]
    secrets += [query for _, query in _QUERY.findall(url)] + list(_texts_in(options))
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) > 3:
            text = text.replace(secret, "***")
    return text


def _cause(error: BaseException, location: Location, options: StorageOptions) -> str:
    message = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(without_secrets(message, location, options).split()).rstrip(".")


def _texts_in(options: Any) -> Iterator[str]:
    if isinstance(options, str):
        yield options
    elif isinstance(options, Mapping | list | tuple):
        for value in options.values() if isinstance(options, Mapping) else options:
            yield from _texts_in(value)
