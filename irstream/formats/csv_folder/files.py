"""The files of a folder of CSV, and how much of each has been read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xxhash

from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.stretches import Batch, between, csv_batches, texts_of
from irstream.table.origin import Origin


class Seen(NamedTuple):
    """The number of a file's rows that were read, and their checksum. `stamp` is set if those were all."""

    rows: int
    checksum: str
    stamp: str

    def holds_for(self, origin: CsvOrigin) -> bool:
        """Whether the file still begins with these rows."""
        tally = Tally()
        for _ in tally.of(between(csv_batches(origin), 0, self.rows)):
            pass
        return tally.seen("")[:2] == self[:2]


class Tally:
    """Counts records, and sums up their text, as they pass."""

    def __init__(self) -> None:
        self._rows, self._checksum = 0, xxhash.xxh3_64()

    def of(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._rows += len(batch)
            lines = "".join(text.rstrip("\r\n") + "\n" for text in texts_of(batch))
            self._checksum.update(lines.encode(errors="surrogatepass"))
            yield batch

    def seen(self, stamp: str) -> Seen:
        return Seen(self._rows, self._checksum.hexdigest(), stamp)


def stamp_of(version: str) -> str:
    """A file's version, made short: the history keeps one for each file in each run."""
    return xxhash.xxh3_64_hexdigest(version.encode())


class CsvFile(NamedTuple):
    """A file's path below the folder, its dialect, and the positions of its rows."""

    name: str
    origin: CsvOrigin
    span: range


@dataclass(frozen=True)
class CsvFolderOrigin(Origin):
    """The files that were parsed, and what has now been read of every file, by name."""

    files: tuple[CsvFile, ...] = field(repr=False)
    seen: dict[str, Seen] = field(repr=False)

    def bookmark(self) -> Any:
        return {"files": {name: list(seen) for name, seen in self.seen.items()}}


def seen_in(files: Mapping[str, Any]) -> dict[str, Seen] | None:
    """What a bookmark's "files" say, or None if they are not as `CsvFolderOrigin` leaves them."""
    if all(isinstance(one, list) and list(map(type, one)) == [int, str, str] for one in files.values()):
        return {name: Seen(*one) for name, one in files.items()}
    return None
