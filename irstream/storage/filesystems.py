"""fsspec's file systems, without their traps: no listing is stale or partial, and no path is a pattern."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from irstream.errors import InputError
from irstream.storage.locations import Location, StorageOptions, absolute, below, is_local
from irstream.storage.retries import retrying
from irstream.storage.secrets import cause_of, redact

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

WILDCARD = re.compile(r"[*?\[]")
# These keep no listings, and hand every option on to their client.
_STRICT = ("sftp://", "ssh://")
# Servers of files, which have real folders and can rename them. Others are taken for object stores.
_FILE_SERVERS = {"ftp", "sftp"}


def uncached(location: Location, options: StorageOptions) -> dict[str, Any]:
    """Storage options that turn off fsspec's memory of listings, which would hide a store's changes."""
    defaults = {} if os.fspath(location).startswith(_STRICT) else {"use_listings_cache": False}
    return {**defaults, **(options or {})}


def locate(location: Location, options: StorageOptions = None) -> tuple[AbstractFileSystem, str]:
    """The file system that holds a path or URL, and the path within it. A connection serves one thread."""
    import fsspec

    if is_local(location):
        return fsspec.filesystem("file"), absolute(location)
    url = os.fspath(location)
    try:
        filesystem, path = retrying(
            lambda: fsspec.core.url_to_fs(url, **uncached(url, options)), url, options
        )
    except InputError:
        raise
    except (ImportError, ValueError, TypeError) as error:
        remedy = "Check the URL and the storage options."
        if isinstance(error, ImportError) and re.search("s3a?://", url):
            remedy = "Install irstream's extra s3, or just its one package: pip install s3fs."
        raise InputError(f"Cannot open {redact(url)}: {cause_of(error, url, options)}. {remedy}") from None
    return filesystem, path


def is_file_server(filesystem: AbstractFileSystem) -> bool:
    """Whether it is remote, and yet has folders that must be made and can be renamed."""
    return bool(_FILE_SERVERS & _protocols(filesystem))


def make_parents(filesystem: AbstractFileSystem, path: str) -> None:
    """Make the folder that a file is to go in, unless this is an object store, which has none."""
    if is_file_server(filesystem) or "file" in _protocols(filesystem):
        folder = path.rpartition("/")[0] or "/"
        for tries_left in reversed(range(folder.count("/") + 1)):  # other tasks may be making each level too
            try:
                return filesystem.makedirs(folder, exist_ok=True)
            except Exception:
                if not tries_left:
                    raise
    return None


def remove_files(filesystem: AbstractFileSystem, paths: Iterable[str]) -> None:
    """Remove just these files. fsspec's own removal of many would expand wildcards in their names."""
    plain = []
    for path in paths:
        if WILDCARD.search(path):
            filesystem.rm_file(path)
        else:
            plain.append(path)
    if plain:
        filesystem.rm(plain)


def remove_tree(filesystem: AbstractFileSystem, path: str) -> None:
    """Remove a remote file, or a folder and all in it, but not what a link in it leads to."""
    if not is_file_server(filesystem):
        remove_files(filesystem, filesystem.find(path))
    elif filesystem.exists(path):
        siblings = filesystem.ls(path.rpartition("/")[0] or "/", detail=True)
        _remove_entry(filesystem, next(entry for entry in siblings if entry["name"] == path))


def _remove_entry(filesystem: AbstractFileSystem, entry: dict[str, Any]) -> None:
    if entry["type"] != "directory":
        filesystem.rm_file(entry["name"])
        return
    for inner in filesystem.ls(entry["name"], detail=True):
        _remove_entry(filesystem, inner)
    filesystem.rmdir(entry["name"])


def entries(location: str, options: StorageOptions) -> dict[str, bool]:
    """The names in a folder, and whether each is a folder or a link to one."""
    filesystem, path = locate(location, options)

    def look() -> dict[str, bool]:
        if is_local(location):
            with os.scandir(path) as found:
                return {entry.name: entry.is_dir() for entry in found}
        listed = {entry["name"].rstrip("/"): entry["type"] for entry in filesystem.ls(path, detail=True)}
        return {
            name.rpartition("/")[2]: kind == "directory" or (kind == "link" and filesystem.isdir(name))
            for name, kind in listed.items()
            if name.strip("/") != path.strip("/")
        }

    return retrying(look, location, options)


def walk(location: str, options: StorageOptions, enters: Callable[[str], bool]) -> Iterator[str]:
    """The paths of the files below a folder, through links. A folder that cannot be listed is an error.

    A folder that `enters` declines may be given in the place of its files, with a slash at its end.
    """
    filesystem, path = locate(location, options)
    if filesystem.async_impl:  # an object store lists all levels at once
        root = path.rstrip("/") + "/"
        yield from (name[len(root) :] for name in retrying(lambda: filesystem.find(root), location, options))
        return
    pending: list[tuple[str, tuple[str, ...]]] = [("", ())]
    while pending:
        folder, lineage = pending.pop()
        place = below(location, folder) if folder else location
        real = os.path.realpath(place) if is_local(place) else place
        if real in lineage:  # a link back up, whose files are found anyway
            continue
        for name, is_folder in entries(place, options).items():
            if is_folder and enters(folder + name):
                pending.append((f"{folder}{name}/", (*lineage, real)))
            else:
                yield folder + name + "/" * is_folder


def _protocols(filesystem: AbstractFileSystem) -> set[str]:
    return {filesystem.protocol} if isinstance(filesystem.protocol, str) else set(filesystem.protocol)
