"""Refuse a place to write before the work starts, so that no long run is lost to a mistyped path."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from irstream import storage
from irstream.errors import InputError
from irstream.storage import Location, StorageOptions, redact
from irstream.storage.overlap import endangers


def suffix(location: Location) -> str:
    """The ending that chooses an output's format."""
    return PurePosixPath(os.fspath(location)).suffix.lower()


def check_destination(
    location: Location,
    inputs: Iterable[Location | None],
    options: StorageOptions = None,
    suffixes: Sequence[str] = (),
) -> None:
    """Refuse a location that cannot be written, has none of the `suffixes`, or overlaps an input."""
    name = redact(location)
    if suffixes and suffix(location) not in suffixes:
        raise InputError(f"Cannot tell the format of {name!r}. End the name in {', '.join(suffixes)}.")
    if storage.is_http(location):
        raise InputError(f"Cannot write {name}: a web server is read-only. Write to a disk or object store.")
    for source in inputs:
        if source is not None and endangers(location, source, options):
            raise InputError(f"Writing {name} would change the input {redact(source)}. Choose another path.")
    filesystem, path = storage.locate(location, options)
    if storage.is_local(location):
        parent = next((folder for folder in Path(path).parents if os.path.lexists(folder)), Path(path))
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {name}: {parent} is not a writable folder. Choose another path.")
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise InputError(f"Cannot write {name}: it is a device or a pipe. Give the path of a file.")
    is_folder = storage.retrying(lambda: filesystem.isdir(path), location, options)
    if is_folder and not (suffixes and suffix(location) == ".zarr"):
        raise InputError(f"Cannot write {name}: it is a folder. Give the path of a file.")


def check_folder(location: Location, data: Location) -> None:
    """Refuse a folder for a run's own files that could not take any, or that lies within local data."""
    check_destination(f"{os.fspath(location).rstrip('/')}/…", [data] if storage.is_local(data) else [])
