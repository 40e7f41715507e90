"""The history of a check: a folder with one JSON file a run, on any store.

A run on new rows is named after its first row, and is created only if that name is free. So the newest such
file is the watermark, the watermark cannot move without its result, and of two runs that start from the same
row only one counts.
"""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from irstream import documents, storage
from irstream.checking.verdict import Verdict
from irstream.errors import InputError, NotFoundError, StorageError

VERSION = 1
_NEW_ROWS, _WHOLE = re.compile(r"rows-(\d{15})\.json"), re.compile(r"run-\d{8}T\d{12}Z-\w+\.json")
_REMEDY = "Restore it, or delete it to have its rows checked again."


class Mark(NamedTuple):
    """Rows before `stop` are checked. `checksums` are those of each column's last `rows` checked values.

    A format that finds its own new rows leaves a `bookmark` in their place.
    """

    stop: int
    rows: int
    checksums: dict[str, str]
    bookmark: Any = None


@dataclass(frozen=True)
class Entry:
    """What the history holds of one run. `verdict` is `Verdict.to_dict()`."""

    time: str
    source: str
    verdict: dict[str, Any]
    mark: Mark | None

    @classmethod
    def now(cls, source: str, verdict: Verdict, mark: Mark | None) -> Entry:
        return cls(datetime.now(UTC).isoformat(timespec="microseconds"), source, verdict.to_dict(), mark)

    @property
    def status(self) -> str:
        return str(self.verdict["status"])

    @property
    def flagged_share(self) -> float:
        estimate = self.verdict["estimate"]
        return float(estimate["flagged_rows"] / estimate["rows"]) if estimate else 0.0


class History:
    """A folder of runs. It is made when the first is stored."""

    def __init__(self, folder: storage.Location, options: storage.StorageOptions) -> None:
        self.folder, self.options = os.fspath(folder).rstrip("/"), options
        if storage.is_http(folder):
            raise InputError(
                f"A history cannot be kept at {storage.redact(folder)}. Give a folder or a bucket."
            )

    def watermark(self) -> Mark | None:
        """Where the last run on new rows ended. A damaged file is an error, never a reason to start again."""
        names = [name for name in self._names() if _NEW_ROWS.fullmatch(name)]
        return self._load(names[-1]).mark if names else None

    def recent(self, most: int) -> tuple[list[Entry], list[str]]:
        """The last runs, oldest first, and a warning for each that cannot be read."""
        runs, warnings, names = [], [], self._names()
        for pattern in (_NEW_ROWS, _WHOLE):
            for name in [name for name in names if pattern.fullmatch(name)][-most:]:
                try:
                    runs.append(self._load(name))
                except InputError:
                    warnings.append(f"The history file {name} cannot be read, and is left out of the trend.")
        return sorted(runs, key=lambda run: run.time)[-most:], warnings

    def add(self, run: Entry) -> bool:
        """Store a run. False if another run has stored a result for its first row in the meantime."""
        mark = run.mark and {key: value for key, value in run.mark._asdict().items() if value is not None}
        content = asdict(run) | {"mark": mark}
        if run.mark:
            name = f"rows-{run.verdict['first_row']:015d}.json"
        else:
            name = f"run-{datetime.fromisoformat(run.time):%Y%m%dT%H%M%S%f}Z-{uuid.uuid4().hex[:8]}.json"
        location, raw = f"{self.folder}/{name}", documents.encode("history", VERSION, content)
        try:
            with storage.storage_errors("write", location, self.options):
                _create(location, raw, self.options)
        except StorageError:
            # Stores differ in their error for a name that is taken, so the file itself decides. A request
            # that was repeated after its answer got lost finds its own.
            with suppress(NotFoundError, StorageError):
                return storage.read_file(location, self.options) == raw
            raise
        return True

    def _names(self) -> list[str]:
        filesystem, path = storage.locate(self.folder, self.options)
        try:
            paths = storage.retrying(lambda: filesystem.ls(path, detail=False), self.folder, self.options)
        except NotFoundError:
            return []
        if paths == [path]:
            raise InputError(f"The history {storage.redact(self.folder)} is a file. Give a folder.")
        return sorted(path.rpartition("/")[2] for path in paths)

    def _load(self, name: str) -> Entry:
        location = f"{self.folder}/{name}"
        raw = storage.read_file(location, self.options)
        return documents.decode(raw, "history", VERSION, _builder(name), storage.redact(location), _REMEDY)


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


def _builder(name: str) -> Callable[[dict[str, Any]], Entry]:
    def build(content: dict[str, Any]) -> Entry:
        verdict, first = content["verdict"], _NEW_ROWS.fullmatch(name)
        mark = Mark(**content["mark"]) if first else None
        run = Entry(
            datetime.fromisoformat(content["time"]).isoformat(), str(content["source"]), verdict, mark
        )
        counts = (verdict["first_row"], verdict["rows"], *(mark[:2] if mark else ()))
        if not all(type(count) is int and count >= 0 for count in counts):
            raise ValueError("a row count")
        if run.status not in ("pass", "warn", "fail") or not isinstance(verdict["summary"], str):
            raise ValueError("status or summary")
        if not 0 <= run.flagged_share <= 1:
            raise ValueError("flagged_rows")
        if first and mark:
            start = int(first[1])
            if (verdict["first_row"], mark.stop) != (start, start + verdict["rows"]):
                raise ValueError("its rows are not those of its name")
            summed = 0 < mark.rows <= verdict["rows"] and isinstance(mark.checksums, dict)
            if not summed and mark.bookmark is None:
                raise ValueError("mark")
        return run

    return build
