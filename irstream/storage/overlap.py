"""Whether writing at one place would change what is read from another, however the two are spelled."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import PurePath

from irstream.storage.filesystems import WILDCARD, locate
from irstream.storage.globs import Glob
from irstream.storage.locations import (
    Location,
    StorageOptions,
    below,
    is_hidden,
    is_http,
    is_local,
    whole_location,
)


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
    if glob := Glob.of(source, options) if WILDCARD.search(source) else None:
        root = _place(glob.root, options).rstrip("/") + "/"
        if output.startswith(root) and glob.covers(output.removeprefix(root)):
            yield output  # the next run would read it
        names = glob.files(options, lambda name: not is_hidden(name))
        yield from (_place(below(glob.root, name), options) for name in names)
        return
    yield _place(source, options)
    if is_local(source):
        yield from _links(source, set())


def _links(root: str, seen: set[str]) -> Iterator[str]:
    for folder, folders, files in os.walk(root):
        paths = (os.path.join(folder, name) for name in (*folders, *files))
        for place in set(map(os.path.realpath, filter(os.path.islink, paths))) - seen:
            seen.add(place)
            yield place
            yield from _links(place, seen)
