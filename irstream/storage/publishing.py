"""Write files and folders so that they appear whole or not at all."""

from __future__ import annotations

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from irstream.storage.destination import check_vacant
from irstream.storage.filesystems import is_file_server, locate, make_parents, remove_files, remove_tree
from irstream.storage.locations import (
    ZARR_METADATA,
    Location,
    StorageOptions,
    above,
    absolute,
    below,
    is_local,
)
from irstream.storage.retries import storage_errors

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

# Stands in a folder on an object store while it is being published. Its name and its content make every
# Parquet reader fail on the folder, which has no metadata file that could be written last.
INCOMPLETE = "0-incomplete.parquet"
_REMOVALS = 3  # tries at removing a draft: a late task of a failed run may add or remove a file meanwhile


def write_file(location: Location, content: bytes, options: StorageOptions = None) -> None:
    """Write one file so that a reader sees the old content or the new, never a part."""
    filesystem, path = locate(location, options)
    with storage_errors("write", location, options):
        if is_local(location) or is_file_server(filesystem):
            with writing(location, options) as file:
                file.write(content)
        else:
            filesystem.pipe_file(path, content)  # an object store publishes an object whole


@contextmanager
def writing(location: Location, options: StorageOptions = None) -> Iterator[IO[bytes]]:
    """A file to write bit by bit, which appears only if the block ends well. Errors are not translated."""
    filesystem, path = locate(location, options)
    if is_file_server(filesystem):
        make_parents(filesystem, path)
        remote = _draft_beside(path)
        try:
            with filesystem.open(remote, "wb") as upload:
                yield upload
            filesystem.mv(remote, path)
        except BaseException:
            with suppress(Exception):
                filesystem.rm_file(remote)
            raise
        return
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


@contextmanager
def draft_folder(location: Location, options: StorageOptions = None) -> Iterator[str]:
    """Give the path or URL of a new hidden folder beside `location`, and remove it afterwards."""
    filesystem, path = locate(location, options)
    draft = _draft_beside(path)
    try:
        make_parents(filesystem, f"{draft}/")
        yield below(above(absolute(location).rstrip("/"), 1), draft.rpartition("/")[2])
    finally:
        with suppress(OSError), storage_errors("write", location, options):
            if is_local(location) and os.path.islink(draft):
                os.unlink(draft)
            elif is_local(location) and os.path.isdir(draft):
                for _ in range(_REMOVALS):
                    shutil.rmtree(draft, ignore_errors=True)
            elif not is_local(location):
                remove_tree(filesystem, draft)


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
            elif is_file_server(filesystem):
                _rename_into_place(filesystem, locate(draft, options)[1], path)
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
            if is_file_server(filesystem):
                _rename_into_place(filesystem, locate(draft, options)[1], path)
            elif not is_local(location):
                old = [name for name in filesystem.find(path) if name != path]
                filesystem.cp_file(locate(draft, options)[1], path)
                remove_files(filesystem, old)
            elif os.path.isdir(path):
                _swap_folders(draft, path)
            else:
                os.replace(draft, path)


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


def _rename_into_place(filesystem: AbstractFileSystem, draft: str, target: str) -> None:
    """Put the draft at the target, and remove what was there."""
    if not filesystem.exists(target):
        filesystem.mv(draft, target)
        return
    old = _draft_beside(target)
    filesystem.mv(target, old)
    try:
        filesystem.mv(draft, target)
    except BaseException:
        filesystem.mv(old, target)
        raise
    remove_tree(filesystem, old)


def _copy_into_place(filesystem: AbstractFileSystem, draft: str, target: str) -> None:
    def stages(paths: list[str]) -> list[list[str]]:
        """Data first, then metadata from the deepest up: a Zarr node opens only once it is whole."""
        by_rank: dict[tuple[bool, int], list[str]] = {}
        for path in paths:
            metadata = path.rpartition("/")[2] in (*ZARR_METADATA, "_SUCCESS", "_metadata")
            metadata |= path.rpartition("/")[0].endswith("/_delta_log")
            by_rank.setdefault((metadata, -path.count("/")), []).append(path)
        return [by_rank[rank] for rank in sorted(by_rank)]

    marker = f"{target}/{INCOMPLETE}"
    old = [path for path in filesystem.find(target) if path != marker]
    filesystem.pipe_file(marker, b"This folder is still being written.\n")
    for paths in reversed(stages(old)):
        remove_files(filesystem, paths)
    for paths in stages(filesystem.find(draft)):
        filesystem.copy(paths, [target + path.removeprefix(draft) for path in paths], on_error="raise")
    filesystem.rm_file(marker)
