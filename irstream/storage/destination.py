"""Refuse a place to write before the work starts, so that neither a long run nor any data are lost."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from irstream.errors import InputError
from irstream.storage.filesystems import locate
from irstream.storage.locations import (
    Location,
    StorageOptions,
    is_http,
    is_local,
    suffix,
    whole_location,
)
from irstream.storage.overlap import are_nested, endangers
from irstream.storage.retries import retrying, storage_errors
from irstream.storage.secrets import redact


@dataclass(frozen=True)
class Target:
    """The place of one of the two outputs of `clean`."""

    location: str = field(repr=False)
    options: StorageOptions = field(repr=False)
    is_quarantine: bool
    overwrite: bool

    def __str__(self) -> str:
        return redact(self.location)

    @property
    def suffix(self) -> str:
        """The last extension of its name, in lower case."""
        return suffix(self.location)


def check_destination(
    location: Location,
    inputs: Iterable[Any],
    options: StorageOptions = None,
    suffixes: Sequence[str] = (),
) -> None:
    """Refuse a location that cannot be written, has none of the `suffixes`, or overlaps an input."""
    name = redact(location)
    if suffixes and suffix(location) not in suffixes:
        raise InputError(f"Cannot tell the format of {name!r}. End the name in {', '.join(suffixes)}.")
    if is_http(location):
        raise InputError(f"Cannot write {name}: a web server is read-only. Write to a disk or object store.")
    protect(inputs, location, options)
    filesystem, path = locate(location, options)
    if is_local(location):
        parent = next((folder for folder in Path(path).parents if os.path.lexists(folder)), Path(path))
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {name}: {parent} is not a writable folder. Choose another path.")
        _refuse_device(path)
    is_folder = retrying(lambda: filesystem.isdir(path), location, options)
    if is_folder and not (suffixes and suffix(location) == ".zarr"):
        raise InputError(f"Cannot write {name}: it is a folder. Give the path of a file.")


def check_folder(location: Location, data: Location) -> None:
    """Refuse a folder for a run's own files that could not take any, or that lies within local data."""
    check_destination(f"{os.fspath(location).rstrip('/')}/…", [data] if is_local(data) else [])


def protect(inputs: Iterable[Any], location: Location, options: StorageOptions, role: str = "input") -> None:
    """Refuse a location at which writing would change one of those inputs that are paths or URLs."""
    for given in inputs:
        if isinstance(given, str | os.PathLike) and endangers(location, given, options):
            raise InputError(
                f"Writing {redact(location)} would change the {role} {redact(given)}. "
                f"The {role} is never overwritten: choose another path."
            )


def check_vacant(location: Location, options: StorageOptions = None, *, overwrite: bool = False) -> None:
    """Refuse a place that holds anything, unless it is to be overwritten."""
    filesystem, path = locate(location, options)
    if not overwrite and filesystem.exists(path) and (filesystem.isfile(path) or filesystem.ls(path)):
        raise InputError(f"{redact(location)} exists. Choose another path, or pass --overwrite.")


def checked_targets(
    output: Any,
    quarantine: Any,
    inputs: Mapping[str, str | None],
    options: StorageOptions,
    *,
    overwrite: bool,
    is_table: Callable[[str, StorageOptions], bool],
) -> tuple[Target, Target]:
    """The places of the kept and of the quarantined rows. No row is read to check them.

    `inputs` are locations by their role. A folder is replaced only if `is_table` says that it holds a table
    and nothing else.
    """
    targets = []
    for is_quarantine, given in enumerate((output, quarantine)):
        is_path = isinstance(given, str | os.PathLike) and str(given).strip()
        location = whole_location(os.fsdecode(given)) if is_path else None
        if location is None or is_http(location) or "\0" in location:
            raise InputError(f"Cannot write to {redact(given)!r}. Give a path, or a URL in an object store.")
        targets.append(Target(location, options, bool(is_quarantine), overwrite))
    kept, quarantined = targets
    if are_nested(kept.location, quarantined.location, options):
        raise InputError(
            f"The output {kept} and the quarantine {quarantined} are one place, or one is inside the other. "
            "Give each a path of its own."
        )
    for target in targets:
        for role, given in inputs.items():
            protect([given], target.location, options, role)
        with storage_errors("write", target.location, options):
            if is_local(target.location):
                _refuse_device(target.location)
            check_vacant(target.location, options, overwrite=overwrite)
            filesystem, path = locate(target.location, options)
            if filesystem.isdir(path) and filesystem.ls(path) and not is_table(target.location, options):
                raise InputError(
                    f"{target} is a folder with other things in it than one table, and --overwrite would "
                    "delete them all. Name a new file or folder inside it."
                )
    return kept, quarantined


def _refuse_device(path: str) -> None:
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"Cannot write {path}: it is a pipe or a device. Give the path of a file.")
