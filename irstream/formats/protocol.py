"""What a format is. One that is listed in `opening.FORMATS` works in every command."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from irstream.errors import InputError
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer

START_AGAIN = "If that was meant, give a new --history folder: all rows will then be checked."


class Format(ABC):
    """Detects, reads and writes one kind of data. It imports its libraries only once it has met its own.

    The `origin` of the rows that it reads tells which of them are unfinished.

    Attributes:
        name: What to call it in messages.
        suffixes: The endings that promise this format in the name of an output, the usual one first.
    """

    name: str
    suffixes: tuple[str, ...] = ()

    @abstractmethod
    def detects(self, source: Source) -> bool:
        """Whether the source is in this format, given that it is in none that is listed earlier."""

    @abstractmethod
    def read(self, source: Source, options: ReadOptions) -> Rows:
        """All its rows."""

    def read_new(self, source: Source, options: ReadOptions, bookmark: Any) -> Rows | None:
        """The rows added since a `bookmark`, or all if that is None. Their origin gives the next bookmark.

        They are numbered from 0, and have no block if nothing is new. A table that is not the bookmark's is
        refused. A format whose rows keep their positions gives None: its new rows are simply the last ones.
        """
        return None

    def own_part(self, bookmark: Any, key: str, kind: type) -> Any:
        """The value under this format's `key` in a bookmark, or None if there is no bookmark yet."""
        if bookmark is None:
            return None
        if not (isinstance(bookmark, dict) and isinstance(bookmark.get(key), kind)):
            raise self.foreign_history()
        return bookmark[key]

    def foreign_history(self) -> InputError:
        """The refusal of a bookmark that this format did not leave."""
        return InputError(f"This history is not that of {self.name}. {START_AGAIN}")

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        """All its rows, with the means to write them to these targets."""
        self.read(source, options)  # a refusal to read says more
        raise InputError(
            f"clean cannot write {source.name} back. Pass the path of a Zarr store, Parquet or CSV, or load "
            "the data as a data frame, a NumPy array of numbers or an xarray object in memory."
        )

    def fills(self, source: Source) -> bool:
        """Whether a folder that it detects holds nothing but the table, so that an output may replace it."""
        return False

    def location_of(self, source: Source) -> str | None:
        """Where the data of an object that it detects are stored, so that no output goes there."""
        return None
