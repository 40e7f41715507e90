"""What `clean` needs of a format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from irstream.cleaning.drafts import Draft
from irstream.cleaning.marks import Marks
from irstream.cleaning.targets import Target
from irstream.engine.jobs import Job
from irstream.errors import DataChangedError
from irstream.table.rows import Rows


class Writer(ABC):
    """Writes some of an input's rows in the input's format."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def is_folder(self, target: Target) -> bool:
        """Whether this output is a folder, as opposed to a file."""
        return False

    def watch(self) -> Callable[[], None]:
        """A check that raises `rewritten` if the rows are by then no longer what they are now."""
        return lambda: None

    @abstractmethod
    def jobs(self, draft: Draft, marks: Marks) -> list[Job]:
        """The tasks that fill the draft. No two write one file, and each can be run again."""

    def finish(self, draft: Draft) -> None:  # noqa: B027
        """Complete a draft whose jobs are done."""


def rewritten(name: str) -> DataChangedError:
    """The error for an input that changed under the run."""
    return DataChangedError(
        f"Rows of {name} were rewritten during the run, so nothing was published. "
        "Run again once the writer has finished."
    )
