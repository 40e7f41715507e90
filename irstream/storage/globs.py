"""Globs. Only the part of a location that names nothing as it stands is a pattern."""

from __future__ import annotations

import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import lru_cache
from glob import escape
from typing import NamedTuple

from irstream.errors import InputError
from irstream.storage.filesystems import WILDCARD, locate, walk
from irstream.storage.locations import StorageOptions, above, below
from irstream.storage.reading import exists
from irstream.storage.retries import retrying


class Glob(NamedTuple):
    """A folder, and a pattern for paths below it."""

    root: str
    pattern: str

    @classmethod
    def of(cls, location: str, options: StorageOptions) -> Glob | None:
        """None if the location has no wildcard, or only in names that exist, such as a folder `run[1]`."""
        parts = locate(location, options)[1].split("/")
        for at, part in enumerate(parts):
            if WILDCARD.search(part) and not exists(above(location, len(parts) - at - 1), options):
                return cls(above(location, len(parts) - at), "/".join(parts[at:]))
        return None

    def covers(self, name: str) -> bool:
        """Whether a path below the root, or a folder that holds it, matches."""
        matches, parts = _compiled(self.pattern).match, name.rstrip("/").split("/")
        return any(matches("/".join(parts[:depth])) for depth in range(len(parts), 0, -1))

    def files(self, options: StorageOptions, enters: Callable[[str], bool] = lambda name: True) -> list[str]:
        """The paths below the root of the files that it covers, given as `walk` does."""
        filesystem, root = locate(self.root, options)
        if not filesystem.async_impl:
            found = walk(self.root, options, lambda name: self._leads_on(name) and enters(name))
            return list(filter(self.covers, found)) if exists(self.root, options) else []
        # An object store can list by the start of a name, and so pass over the rest of a large bucket.
        root = root.rstrip("/") + "/"
        matches = retrying(
            lambda: filesystem.glob(escape(root) + self.pattern, detail=True), self.root, options
        )
        names = []
        for path, details in matches.items():
            name = path[len(root) :].rstrip("/")
            if details["type"] != "directory":
                names.append(name)
            elif name:
                names += [f"{name}/{inner}" for inner in walk(below(self.root, name), options, enters)]
        return names

    def _leads_on(self, folder: str) -> bool:
        for name, part in zip(folder.split("/"), self.pattern.split("/"), strict=False):
            if part == "**" or not fnmatchcase(name, part):
                return part == "**"
        return True


@lru_cache(maxsize=8)
def _compiled(pattern: str) -> re.Pattern[str]:
    from fsspec.utils import glob_translate

    try:
        return re.compile(glob_translate(pattern))
    except (ValueError, re.error) as error:
        raise InputError(f"{pattern!r} is not a valid glob: {error}. Correct the path.") from None
