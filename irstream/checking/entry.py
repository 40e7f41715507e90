"""`Entry`: what a history holds of one run, and its file."""

from __future__ import annotations

import re
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import Any, NamedTuple

from irstream import documents
from irstream.checking.learning.lesson import Lesson
from irstream.checking.verdict import Verdict

VERSION = 2
WHOLE_TABLE = ""  # the key of the lesson of all rows
NEW_ROWS, ALL_ROWS = re.compile(r"rows-(\d{15})\.json"), re.compile(r"run-\d{8}T\d{12}Z-\w+\.json")
ACCEPTED = re.compile(r"accepted-\d{8}T\d{12}Z\.json")
_REMEDY = "Restore it, or delete it to have its rows checked again."


class Mark(NamedTuple):
    """Rows before `stop` are checked. `checksums` are those of each column's last `rows` checked values.

    A format that finds its own new rows leaves a `bookmark` in their place.
    """

    stop: int
    rows: int
    checksums: dict[str, str]
    bookmark: Any = None


# For each kind of finding and each column: the low end of the usual range, the run's figure, the high end.
Ranges = dict[str, dict[str, list[float]]]


def now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class Entry:
    """`verdict` is `Verdict.to_dict()`. Only a run with no baseline has a `number` and `lessons`."""

    time: datetime
    source: str
    verdict: dict[str, Any]
    mark: Mark | None = None
    ranges: Ranges = field(default_factory=dict)
    number: int | None = None
    lessons: dict[str, Lesson] = field(default_factory=dict)

    @classmethod
    def of(cls, source: str, verdict: Verdict) -> Entry:
        """That of a run which has just ended."""
        return cls(now(), source, verdict.to_dict())

    @property
    def status(self) -> str:
        return str(self.verdict["status"])

    @property
    def flagged_share(self) -> float:
        parts = [self.verdict["estimate"]] if self.verdict["estimate"] else self.verdict.get("groups")
        return (
            float(sum(one["flagged_rows"] for one in parts) / sum(one["rows"] for one in parts))
            if parts
            else 0.0
        )

    @cached_property
    def changed_groups(self) -> set[str]:
        return {line["group"] for line in self.verdict.get("groups", ()) if line["status"] != "pass"}

    def name(self, accepted: bool = False) -> str:
        """A name for its file, or for the copy that says that it was accepted."""
        stamp = f"{self.time:%Y%m%dT%H%M%S%f}Z"
        if accepted:
            return f"accepted-{stamp}.json"
        return (
            new_rows_name(self.verdict["first_row"])
            if self.mark
            else f"run-{stamp}-{uuid.uuid4().hex[:8]}.json"
        )

    def encode(self) -> bytes:
        content = {
            "time": self.time.isoformat(timespec="microseconds"),
            "source": self.source,
            "verdict": self.verdict,
            "mark": self.mark
            and {key: value for key, value in self.mark._asdict().items() if value is not None},
            "ranges": self.ranges,
            "number": self.number,
            "lessons": {key: lesson.to_json() for key, lesson in self.lessons.items()},
        }
        return documents.encode("history", VERSION, content)

    @classmethod
    def decode(cls, raw: bytes, name: str, shown: str) -> Entry:
        """From the file of this `name`, which messages call `shown`."""
        return documents.decode(raw, "history", VERSION, partial(_build, name), shown, _REMEDY)


def lesson_key(by: str, group: str) -> str:
    return f"{by}={group}"


def range_key(column: str, group: str | None) -> str:
    return column if group is None else f"{column} ({group})"


def new_rows_name(first_row: int) -> str:
    return f"rows-{first_row:015d}.json"


def _build(name: str, content: dict[str, Any]) -> Entry:
    verdict, first, accepted = content["verdict"], NEW_ROWS.fullmatch(name), bool(ACCEPTED.fullmatch(name))
    mark, number = Mark(**content["mark"]) if first else None, content.get("number")
    run = Entry(
        datetime.fromisoformat(content["time"]).astimezone(UTC),
        str(content["source"]),
        verdict,
        mark,
        {
            kind: {
                column: [float(low), float(value), float(high)]
                for column, (low, value, high) in ranges.items()
            }
            for kind, ranges in content.get("ranges", {}).items()
        },
        number,
        {key: Lesson.from_json(stored, accepted) for key, stored in content.get("lessons", {}).items()},
    )
    groups = verdict["groups"] if verdict.get("by") else verdict.get("groups", [])
    if not all(isinstance(line["group"], str) and isinstance(line["status"], str) for line in groups):
        raise ValueError("groups")
    counts = (
        verdict["first_row"],
        verdict["rows"],
        0 if number is None else number,
        *(mark[:2] if mark else ()),
        *(line["rows"] for line in groups),
    )
    if not all(type(count) is int and 0 <= count < 10**15 for count in counts):
        raise ValueError("a row count")
    if run.status not in ("pass", "warn", "fail") or not isinstance(verdict["summary"], str):
        raise ValueError("status or summary")
    if not 0 <= run.flagged_share <= 1:
        raise ValueError("flagged_rows")
    if first and mark:
        start = int(first[1])
        if (verdict["first_row"], mark.stop) != (start, start + verdict["rows"]) or mark.stop == start:
            raise ValueError("its rows are not those of its name")
        summed = 0 < mark.rows <= verdict["rows"] and isinstance(mark.checksums, dict)
        if not summed and mark.bookmark is None:
            raise ValueError("mark")
    return run
