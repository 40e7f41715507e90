"""Paths and URLs, and the file systems that hold them."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

from irstream.errors import InputError
from irstream.storage.secrets import cause_of, redact

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zmetadata")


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


def whole_location(given: Location) -> str:
    """The absolute location. That of a Zarr metadata file stands for its store."""
    location = absolute(given).rstrip("/") or "/"
    folder, _, name = location.rpartition("/")
    return folder if name in ZARR_METADATA else location


def suffix(location: Location) -> str:
    """The ending that chooses an output's format."""
    return PurePosixPath(os.fspath(location)).suffix.lower()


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
            f"Cannot open {redact(location)}: {cause_of(error, location, options)}. {remedy}"
        ) from None
    return filesystem, path
