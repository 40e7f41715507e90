"""Paths and URLs, as text."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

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


def below(location: str, name: str) -> str:
    """The location of a path within a folder, with the folder's host, account and chain of protocols."""
    head, tail = _first_link(location)
    return f"{head}{'' if head.endswith('/') else '/'}{name}{tail}"


def above(location: str, levels: int) -> str:
    """The location of the folder so many levels up."""
    head, tail = _first_link(location)
    scheme, separator, path = head.rpartition("://")
    folder = "/".join(path.split("/")[: -levels or None])
    return f"{scheme}{separator}{folder or '/' * path.startswith('/')}{tail}"


def _first_link(location: str) -> tuple[str, str]:
    """In "zip://a::s3://b/c.zip", the first URL holds the path and the rest says where the archive is."""
    chain = re.search(r"::\w+://", location[location.find("://") :]) if "://" in location else None
    cut = location.find("://") + chain.start() if chain else len(location)
    return location[:cut], location[cut:]


def is_hidden(name: str) -> bool:
    """Whether a path below a table's folder is one that readers pass over, by Hadoop's convention."""
    return any(part.startswith((".", "_")) and "=" not in part for part in name.split("/"))
