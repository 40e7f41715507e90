"""What `clean` needs of a format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from irstream.errors import DataChangedError
from irstream.formats.split import Split
from irstream.storage.destination import Target
from irstream.storage.drafts import Draft
from irstream.table.rows import Rows

Job = Callable[[], None]


class Writer(ABC):
    """Writes the kept or the quarantined rows of an input in the input's format."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def is_folder(self, target: Target) -> bool:
        """Whether this output is a folder, as opposed to a file."""
        return False

    def fingerprints(self) -> list[Callable[[], int]]:
        """Tasks that are run first and last, and whose results change if the rows do."""
        return []

    @abstractmethod
    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        """The tasks that fill the draft. No two write one file, and each can be run again."""

    def check_unchanged(self) -> None:  # noqa: B027
        """Raise `rewritten` if the input shows, without fingerprints, that its rows have changed."""

    def finish(self, draft: Draft) -> None:  # noqa: B027
        """Complete a draft whose jobs are done."""


def rewritten(name: str) -> DataChangedError:
    """The error for an input that changed under the run."""
    return DataChangedError(
        f"Rows of {name} were rewritten during the run, so nothing was published. "
        "Run again once the writer has finished."
    )
