"""What a format knows about the rows that it has read."""

from __future__ import annotations

from typing import Any


class Origin:
    """Which of a table's rows are not yet written. By default all are, as where files appear whole.

    A format's subclass also holds what its writer needs.
    """

    def unwritten(self, start: int) -> list[range]:
        """The stretches of rows from `start` on that were never written, and read as a fill value."""
        return []

    def fill_values(self) -> list[float] | None:
        """What the last rows read as, besides NaN, if an append makes room for them before it writes them."""
        return None

    def unfinished(self) -> int:
        """How many of the last rows a writer may be in the middle of."""
        return 0

    def bookmark(self) -> Any:
        """For rows from `Format.read_new`: JSON values by which it will find those that come after them."""
        return None
