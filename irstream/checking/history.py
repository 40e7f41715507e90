"""The history of a check: a folder with one JSON file a run, on any store.

A run on new rows is named after its first row, and is created only if that name is free. So the newest such
file is the watermark, the watermark cannot move without its result, and of two runs that start from the same
row only one counts.
"""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable
from contextlib import suppress

from irstream import storage
from irstream.checking import index
from irstream.checking.entry import ACCEPTED, ALL_ROWS, NEW_ROWS, Entry, Mark, new_rows_name
from irstream.checking.index import Slot
from irstream.errors import InputError, NotFoundError, StorageError

_SHORT = 32  # files, up to which a history needs no index


class History:
    """A folder of runs. It is made when the first is stored.

    `warnings` names the files that were wanted and could not be read.
    """

    def __init__(self, folder: storage.Location, options: storage.StorageOptions) -> None:
        self.folder, self.options = os.fspath(folder).rstrip("/"), options
        self.warnings: list[str] = []
        self._read: dict[str, Entry | None] = {}
        if storage.is_http(folder):
            raise InputError(
                f"A history cannot be kept at {storage.redact(folder)}. Give a folder or a bucket."
            )

    def watermark(self) -> Mark | None:
        """Where the last run on new rows ended. A damaged file is an error, never a reason to start again."""
        mark = self._newest_mark(slot.name for slot in self._index()) or self._newest_mark(self._names())
        while mark and (later := self._newest_mark([new_rows_name(mark.stop)])):  # the index may lag
            mark = later
        return mark

    def recent(self, most: int = index.SHOWN_RUNS) -> list[Entry]:
        """The last runs, oldest first."""
        return self._entries([slot for slot in self._slots() if not slot.accepted][-most:])

    def last(self) -> Entry | None:
        """The last run that can be read."""
        runs = (self._entries([slot]) for slot in reversed(self._slots()) if not slot.accepted)
        return next((found[0] for found in runs if found), None)

    def teachers(self, time: float) -> list[Entry]:
        """The runs from which one at this time learns, oldest first: passed, warned or accepted ones."""
        slots = index.to_learn_from(self._slots(), time)
        accepted = {slot.time for slot in slots if slot.accepted}
        return self._entries(slot for slot in slots if slot.accepted or slot.time not in accepted)

    def add(self, run: Entry, accepted: bool = False) -> bool:
        """Store a run. False if another run has stored a result for its first row in the meantime."""
        slot, raw, indexed = _slot(run.name(accepted), run), run.encode(), self._index()
        if indexed:  # first, so that no crash leaves a run out of the index
            self._point_to([slot])
        location, stored = f"{self.folder}/{slot.name}", True
        try:
            with storage.storage_errors("write", location, self.options):
                _create(location, raw, self.options)
        except StorageError as error:
            # Stores differ in their error for a name that is taken, so the file itself decides. A request
            # that was repeated after its answer got lost finds its own.
            try:
                stored = storage.read_file(location, self.options) == raw
            except (NotFoundError, StorageError):
                raise error from None
        with suppress(StorageError, NotFoundError):  # the run counts, and the next one can do this too
            if indexed:
                self._forget(
                    {*indexed, slot} - index.to_keep(sorted({*indexed, slot} if stored else indexed))
                )
            elif len(self._names()) > _SHORT:
                self._point_to(reversed(self._listed()))
        return stored

    def _newest_mark(self, names: Iterable[str]) -> Mark | None:
        for name in sorted(filter(NEW_ROWS.fullmatch, names), reverse=True):
            with suppress(NotFoundError):
                return self._load(name).mark
        return None

    def _slots(self) -> list[Slot]:
        return self._index() or self._listed()

    def _index(self) -> list[Slot]:
        return index.parse(self._names(f"/{index.FOLDER}"))

    def _listed(self) -> list[Slot]:
        """The slots of the latest files, for a history with no index."""
        names = self._names()
        kinds = (
            list(filter(kind.fullmatch, names))[-2 * _SHORT :] for kind in (NEW_ROWS, ALL_ROWS, ACCEPTED)
        )
        return sorted(_slot(name, run) for names in kinds for name in names if (run := self._readable(name)))

    def _point_to(self, slots: Iterable[Slot]) -> None:
        for slot in slots:
            storage.write_file(f"{self.folder}/{index.FOLDER}/{slot.marker}", b"", self.options)

    def _forget(self, slots: Iterable[Slot]) -> None:
        filesystem, path = storage.locate(self.folder, self.options)
        for slot in slots:
            with suppress(NotFoundError), storage.storage_errors("write", self.folder, self.options):
                filesystem.rm_file(f"{path}/{index.FOLDER}/{slot.marker}")

    def _entries(self, slots: Iterable[Slot]) -> list[Entry]:
        """A slot may name a file that was deleted, or that another run was the first to write."""
        return [run for slot in slots if (run := self._readable(slot.name)) and _slot(slot.name, run) == slot]

    def _readable(self, name: str) -> Entry | None:
        if name not in self._read:
            try:
                self._read[name] = self._load(name)
            except NotFoundError:
                return None
            except InputError:
                self._read[name] = None
                self.warnings.append(f"The history file {name} cannot be read, and is left out.")
        return self._read[name]

    def _names(self, below: str = "") -> list[str]:
        filesystem, path = storage.locate(self.folder + below, self.options)

        def listing() -> list[str]:
            with suppress(NotADirectoryError):
                return list(filesystem.ls(path, detail=False))
            return []

        try:
            paths = storage.retrying(listing, self.folder, self.options)
        except NotFoundError:
            return []
        if paths == [path]:
            raise InputError(f"The history {storage.redact(self.folder + below)} is a file. Give a folder.")
        return sorted(path.rpartition("/")[2] for path in paths)

    def _load(self, name: str) -> Entry:
        location = f"{self.folder}/{name}"
        return Entry.decode(storage.read_file(location, self.options), name, storage.redact(location))


def _slot(name: str, run: Entry) -> Slot:
    teaches = bool(run.lessons) and (run.status != "fail" or bool(ACCEPTED.fullmatch(name)))
    return Slot(max(round(run.time.timestamp() * 1e6), 0), name, teaches)


def _create(location: str, content: bytes, options: storage.StorageOptions) -> None:
    """Write a file whole, or fail if there is one."""
    filesystem, path = storage.locate(location, options)
    if not storage.is_local(location):
        storage.make_parents(filesystem, path)
        filesystem.pipe_file(path, content, mode="create")  # a conditional put, where the store has one
        return
    draft = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}.partial")
    storage.write_file(draft, content)
    try:
        os.link(draft, path)  # unlike a rename, it never replaces a file
    finally:
        os.unlink(draft)
