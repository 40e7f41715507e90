"""What other tools leave beside their data files to say which of those count."""

from __future__ import annotations

import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import unquote

from irstream import storage
from irstream.errors import InputError, NotFoundError, PermanentStorageError
from irstream.text.wording import some_files

# Tables whose files also hold deleted rows, by a name in the table's folder.
_TABLE_FORMATS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}
_SPARK_LOG = "_spark_metadata"
# Spark's name for the sign that a folder was written whole. Readers of folders pass over it.
SUCCESS = "_SUCCESS"


def committed(
    root: str,
    names: Sequence[str],
    everything: Collection[str] | None,
    options: storage.StorageOptions,
    source: str,
) -> tuple[list[str], list[str]]:
    """Those of the files below `root` that their writer committed, and warnings.

    `everything` is the full listing of the root, if that is known. Raises if the files are not the table.
    """
    folders = _Folders(root, everything, options)
    owners: dict[str, list[str]] = defaultdict(list)
    by_folder: dict[str, list[str]] = defaultdict(list)
    for name in names:
        by_folder[posixpath.dirname(name)].append(name)
    for folder, files in (by_folder or {"": []}).items():
        for owner in folders.owners(folder):
            owners[owner] += files
    stray: set[str] = set()
    unfinished = []
    for owner, files in owners.items():
        beside = folders.entries(owner)
        _refuse_other_layouts(folders, owner, source)
        if _SPARK_LOG in beside:
            logged = _streamed(folders, posixpath.join(owner, _SPARK_LOG))
            stray.update(name for name in files if posixpath.basename(name) not in logged)
        if replaced := _replaced(folders, owner):
            stray.update(name for name in files if posixpath.basename(name) in replaced)
        started = [name for name in beside if name.startswith("_started_")]
        begun = [name for name in started if name.replace("_started_", "_committed_") not in beside]
        unfinished += [posixpath.join(owner, name) for name in (*begun, *{"_temporary"} & beside)]
    warnings = []
    if stray:
        warnings.append(
            f"These files of {source} were never committed, or were replaced, and are not read: "
            f"{some_files(sorted(stray))}."
        )
    if unfinished:
        warnings.append(
            f"A job that writes {source} is still running or has failed, so rows may be missing or "
            f"repeated. It left {some_files(sorted(unfinished))}."
        )
    return [name for name in names if name not in stray], warnings


class _Folders:
    """The folders around a table's files, by their paths from its root, which may begin with ".."."""

    def __init__(
        self, root: str, everything: Collection[str] | None, options: storage.StorageOptions
    ) -> None:
        self._root, self.options = root, options
        self._path = "/" + storage.locate(root, options)[1].strip("/")
        self._known: dict[str, set[str]] = {}
        for name in everything or ():
            while name := name.rstrip("/"):
                name, _, entry = name.rpartition("/")
                self._known.setdefault(name, set()).add(entry)

    def location(self, path: str) -> str:
        parts = [part for part in path.split("/") if part]
        levels = parts.count("..")
        folder = storage.above(self._root, levels)
        return storage.below(folder, "/".join(parts[levels:])) if parts[levels:] else folder

    def owners(self, folder: str) -> Iterator[str]:
        """Where the markers of a file in this folder may lie: up to the root, and on above a partition."""
        while folder:
            yield folder
            folder = posixpath.dirname(folder)
        yield folder
        for name in reversed(self._path.split("/")[2:]):
            if "=" not in name and name != "data":  # where Iceberg has its files
                return
            folder = posixpath.join(folder, "..")
            yield folder

    def entries(self, folder: str) -> set[str]:
        if folder not in self._known:
            try:
                self._known[folder] = set(storage.entries(self.location(folder), self.options))
            except (NotFoundError, PermanentStorageError):
                if not folder.startswith(".."):  # one may well have the right to a partition alone
                    raise
                self._known[folder] = set()
        return self._known[folder]

    @contextmanager
    def reading(self, path: str) -> Iterator[str]:
        """A marker's text, for a block whose failure to parse it is damage."""
        location = self.location(path)
        with storage.decoding_errors(location, self.options):
            yield storage.read_file(location, self.options).decode()


def _refuse_other_layouts(folders: _Folders, owner: str, source: str) -> None:
    beside = folders.entries(owner)
    if storage.INCOMPLETE in beside:
        raise InputError(f"{source} is still being written, or its writer died. Wait, or write it again.")
    formats = [title for name, title in _TABLE_FORMATS.items() if name in beside]
    if {"metadata", "data"} <= beside and any(
        name.endswith((".metadata.json", ".metadata.json.gz"))
        for name in folders.entries(posixpath.join(owner, "metadata"))
    ):
        formats.append("Iceberg")
    if formats:
        raise InputError(
            f"{source} reaches the files of a table in the {formats[0]} format, which also hold deleted "
            f"rows. Pass the table itself, {storage.redact(folders.location(owner))}, or open it with that "
            "format's own library and pass the Arrow stream."
        )


def _streamed(folders: _Folders, log: str) -> set[str]:
    """The names of the files that Spark's streaming sink committed. A compacted batch holds all before."""
    batches = {
        int(found[1]): name
        for name in folders.entries(log)
        if (found := re.fullmatch(r"(\d+)(\.compact)?", name))
    }
    first = max((number for number, name in batches.items() if name.endswith(".compact")), default=0)
    names: set[str] = set()
    for number in sorted(number for number in batches if number >= first):
        with folders.reading(f"{log}/{batches[number]}") as text:
            for entry in map(json.loads, filter(None, text.splitlines()[1:])):
                name = unquote(posixpath.basename(entry["path"]))
                if entry.get("action") == "delete":
                    names.discard(name)
                else:
                    names.add(name)
    return names


def _replaced(folders: _Folders, folder: str) -> set[str]:
    """The names of the files that Databricks has overwritten, and keeps until they are vacuumed."""
    names: set[str] = set()
    for name in folders.entries(folder):
        if name.startswith("_committed_"):
            with folders.reading(posixpath.join(folder, name)) as text:
                names.update(json.loads(text or "{}").get("removed", ()))
    return names
