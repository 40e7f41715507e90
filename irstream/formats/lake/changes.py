"""Which files hold the rows that are in a table now, and were not at an earlier version."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from irstream import storage
from irstream.formats.lake.snapshot import DataFile, Snapshot


class Commit(NamedTuple):
    """A compaction adds exactly the rows that it removes, a delete some of them, and a write any rows."""

    kind: Literal["compaction", "delete", "write"]
    added: Sequence[DataFile]
    removed: Sequence[DataFile]


@dataclass
class _Balance:
    """The new rows are those of the `added` files, less those of the `removed` ones."""

    added: dict[str, DataFile] = field(default_factory=dict)
    removed: dict[str, DataFile] = field(default_factory=dict)

    def enter(self, commit: Commit) -> None:
        for files, side, other in (
            (commit.removed, self.removed, self.added),
            (commit.added, self.added, self.removed),
        ):
            for file in files:
                if other.pop(file.location, None) is None:
                    side[file.location] = file


def since(snapshot: Snapshot, commits: Iterable[Commit] | None) -> tuple[Snapshot, list[DataFile]]:
    """The snapshot with only the files that may hold new rows, and the files of the old rows among those.

    `commits` lead up to the snapshot from the earlier version. They are None if the log has lost some.
    """
    if commits is None:
        return _warned(snapshot, "its log no longer leads back to the last check"), []
    as_written, as_now = _Balance(), _Balance()
    for commit in commits:
        if commit.kind != "write" and not any(file.location in as_now.added for file in commit.removed):
            continue  # it only moved or dropped old rows
        as_now.enter(commit)
        if commit.kind != "compaction":
            as_written.enter(commit)
    live = {file.location: file for file in snapshot.files}

    def exists(location: str) -> bool:
        return location in live or storage.exists(location, snapshot.storage_options)

    # Appended files outlast their compaction until a vacuum, and reading them saves comparing rows.
    balances = sorted((as_now, as_written), key=lambda balance: len(balance.removed))
    whole = next((one for one in balances if all(map(exists, [*one.added, *one.removed]))), None)
    balance = whole or as_now
    added = [live.get(location, file) for location, file in balance.added.items()]
    snapshot = replace(snapshot, files=added)
    if added and not whole:
        snapshot = _warned(
            snapshot, "files were rewritten, and their originals deleted, since the last check"
        )
    return snapshot, [file for location, file in balance.removed.items() if whole or exists(location)]


def _warned(snapshot: Snapshot, cause: str) -> Snapshot:
    warning = (
        f"Old rows of {snapshot.name} may be checked again with the new ones: {cause}. "
        "Check more often than the table is vacuumed or its history expires."
    )
    return replace(snapshot, warnings=(*snapshot.warnings, warning))
