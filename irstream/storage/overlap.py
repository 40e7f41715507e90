"""Whether writing at one place would change what is read from another, however the two are spelled."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import PurePath

from irstream.storage.locations import (
    Location,
    StorageOptions,
    absolute,
    is_http,
    is_local,
    locate,
    whole_location,
)
from irstream.storage.retries import retrying


def are_nested(one: str, other: str, options: StorageOptions) -> bool:
    """Whether two outputs are one place, or one is inside the other."""
    return _overlap(_place(one, options), _place(other, options))


def endangers(output: Location, source: Location, options: StorageOptions) -> bool:
    """Whether the output is the source, is inside it, or holds a part of it."""
    read = whole_location(source)
    if is_http(read) or "\0" in read:
        return False
    place = _place(whole_location(output), options)
    return any(_overlap(place, part) for part in _parts(read, options, place))


def _place(location: str, options: StorageOptions) -> str:
    """One spelling for all the ways to name a place."""
    if is_local(location):
        return os.path.realpath(location)
    filesystem, path = locate(location, options)
    return str(filesystem.unstrip_protocol(path)).rstrip("/")


def _overlap(one: str, other: str) -> bool:
    return _holds(one, other) or _holds(other, one)


def _holds(outer: str, inner: str) -> bool:
    if f"{inner}/".startswith(f"{outer.rstrip('/')}/"):
        return True
    # A second mount, or a file system that ignores case, gives one folder two real paths.
    lineage = (PurePath(inner), *PurePath(inner).parents) if os.path.exists(outer) and is_local(inner) else ()
    return any(os.path.exists(place) and os.path.samefile(outer, place) for place in lineage)


def _parts(source: str, options: StorageOptions, output: str) -> Iterator[str]:
    """The places that belong to an input: it, what its links lead to, and what it matches as a glob."""
    from fsspec.utils import glob_translate

    parts = [source]
    if re.search(r"[*?\[]", source):
        filesystem, pattern = locate(source, options)
        matches = retrying(lambda: filesystem.glob(pattern), source, options)
        parts += map(filesystem.unstrip_protocol, matches)
        if re.match(glob_translate(_place(source, options)), output):
            yield output  # the next run would read it
    for part in map(absolute, parts):
        yield _place(part, options)
        for folder, folders, files in os.walk(part) if is_local(part) else ():
            paths = (os.path.join(folder, name) for name in (*folders, *files))
            yield from map(os.path.realpath, filter(os.path.islink, paths))
