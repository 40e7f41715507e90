"""Where the outputs go, and the refusal of any place where writing would destroy something."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from irstream import storage
from irstream.errors import InputError
from irstream.storage.overlap import are_nested, endangers, whole_location


@dataclass(frozen=True)
class Target:
    """The place of one output."""

    location: str = field(repr=False)
    options: storage.StorageOptions = field(repr=False)
    is_quarantine: bool
    overwrite: bool

    def __str__(self) -> str:
        return storage.redact(self.location)

    @property
    def suffix(self) -> str:
        """The last extension of its name, in lower case."""
        return PurePath(self.location).suffix.lower()


def checked_targets(
    output: Any,
    quarantine: Any,
    data: Any,
    baseline: Any,
    options: storage.StorageOptions,
    *,
    overwrite: bool,
) -> tuple[Target, Target]:
    """The places of the kept and of the quarantined rows. No row is read to check them."""
    source = _location_of(data)
    targets = []
    for is_quarantine, given in enumerate((output, quarantine)):
        location = (
            _location_of(given) if isinstance(given, str | os.PathLike) and str(given).strip() else None
        )
        if location is None or storage.is_http(location) or "\0" in location:
            raise InputError(
                f"Cannot write to {storage.redact(given)!r}. Give a path, or a URL in an object store."
            )
        # The options of a web server would mean nothing to a bucket.
        foreign = source is not None and storage.is_http(source)
        targets.append(Target(location, None if foreign else options, bool(is_quarantine), overwrite))
    kept, set_aside = targets
    if are_nested(kept.location, set_aside.location, kept.options):
        raise InputError(
            f"The output {kept} and the quarantine {set_aside} are one place, or one is inside the other. "
            "Give each a path of its own."
        )
    for target in targets:
        for name, read in (("input", source), ("baseline", _location_of(baseline))):
            if read is not None and endangers(target.location, read, target.options):
                raise InputError(
                    f"{target} is the {name} {storage.redact(read)}, is inside it or holds a part of it. "
                    f"The {name} is never overwritten: choose another path."
                )
        _check_vacant(target)
    return kept, set_aside


def _location_of(data: Any) -> str | None:
    """Where data lie that are given by path or as an open Zarr object."""
    library = type(data).__module__.partition(".")[0]
    if library == "zarr":
        from irstream.formats.zarr.reading import location_of

        return location_of(data)
    if library != "upath" and not isinstance(data, str | os.PathLike):
        return None
    return whole_location(str(data) if library == "upath" else os.fsdecode(data))


def _check_vacant(target: Target) -> None:
    place = Path(target.location)
    with storage.storage_errors("write", target.location, target.options):
        if storage.is_local(target.location) and place.exists() and not (place.is_file() or place.is_dir()):
            raise InputError(f"{target} is a pipe or a device. Give the path of a file or a folder.")
        storage.check_vacant(target.location, target.options, overwrite=target.overwrite)
        filesystem, path = storage.locate(target.location, target.options)
        if filesystem.isdir(path) and not _is_replaceable(target, filesystem.ls(path, detail=False)):
            raise InputError(
                f"{target} is a folder with other things in it than a Zarr store or Parquet files, and "
                "--overwrite would delete them all. Name a new file or folder inside it."
            )


def _is_replaceable(target: Target, entries: list[str]) -> bool:
    from irstream.formats.parquet.files import find_files

    if not entries or {PurePath(entry).name for entry in entries} & {
        *storage.ZARR_METADATA,
        storage.INCOMPLETE,
    }:
        return True
    try:
        return not find_files(target.location, target.options, is_glob=False).warnings
    except InputError:
        return False
