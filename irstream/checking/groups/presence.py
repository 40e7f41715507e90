"""`schema`: groups that are new, or have no rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from irstream.checking.levels import Levels
from irstream.checking.noise import more_frequent
from irstream.checking.verdict import Finding
from irstream.table.labels import groups_named


class Known(NamedTuple):
    """The rows that each group has had, and the groups that are `expected` again."""

    rows: Mapping[str, int]
    expected: Sequence[str]

    @classmethod
    def of_runs(cls, runs: Sequence[Mapping[str, int]]) -> Known:
        """From each run's groups, oldest first. A group is expected if no run has lacked it since it came."""
        rows, lapsed = Counter[str](), set[str]()
        for sizes in runs:
            lapsed |= rows.keys() - sizes.keys()
            rows.update(sizes)
        return cls(rows, [name for name in rows if name not in lapsed])


def changes(
    by: str, sizes: Mapping[str, int], known: Known, levels: Levels, firm: bool
) -> Iterator[Finding | str]:
    """A finding or, where rare groups come and go by chance, a note. Only if `firm` can a finding fail."""
    size, total = sum(sizes.values()), sum(known.rows.values())
    if not total:
        return
    absent = sorted(
        (name for name in known.expected if name not in sizes), key=lambda name: -known.rows[name]
    )
    lost = [name for name in absent if more_frequent(known.rows[name], total, 0.0, size, len(known.expected))]
    if lost and (level := levels.reached(len(lost))):
        message = f"There are no rows of {groups_named(by, lost)}, as there used to be."
        yield Finding("schema", level if firm else "warn", [], message, len(lost), lost)
    if rare := absent[len(lost) :]:
        yield f"There are no rows of {groups_named(by, rare)}, which in a batch of this size may be chance."
    new = sorted((name for name in sizes if name not in known.rows), key=lambda name: -sizes[name])
    if not new:
        return
    # As many rows come from unseen groups as there were groups of one row (Good and Turing).
    unseen = sum(count == 1 for count in known.rows.values()) / total
    message = f"There are rows of {groups_named(by, new)}, not seen before, in which only gross faults show."
    if unseen and not more_frequent(sum(sizes[name] for name in new), size, unseen, total):
        yield message
    elif levels.reached(len(new)):
        yield Finding("schema", "warn", [], message, len(new), new)
