"""What a command prints: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from irstream.observer import Observer, observing
from irstream.present.files import strict_json
from irstream.present.summaries import Summary
from irstream.storage import storage_errors
from irstream.text.safety import printable

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_WIDEST_CELL = 48  # letters, so that one long name does not push a table off the screen


def show(summary: Summary, content: Callable[[], dict[str, Any]], as_json: bool) -> None:
    """Print the summary, or else the content as JSON, and then the warnings."""
    if as_json:
        text = strict_json(content())
    else:
        parts = (summary.lead, _aligned(summary), summary.notes)
        text = "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines)
    _write(text)
    for warning in summary.warnings:
        print(f"irstream: warning: {printable(warning)}", file=sys.stderr)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the stage under way on a terminal, and leave no trace of it. A log gets nothing."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with (
        Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar,
        observing(_Bar(bar)),
    ):
        yield


class _Bar(Observer):
    def __init__(self, bar: Progress) -> None:
        self._bar, self._line = bar, bar.add_task("starting", total=None)

    def stage(self, name: str, work: Callable[[], T]) -> T:
        self._bar.remove_task(self._line)
        self._line = self._bar.add_task(name, total=None)
        return work()

    def progress(self, label: str, done: int, total: int) -> None:
        self._bar.update(self._line, description=f"reading: {label}", completed=done, total=total)


def _aligned(summary: Summary) -> list[str]:
    from rich.cells import cell_len

    table = [[printable(cell) for cell in line] for line in summary.table]
    widths = [min(max(map(cell_len, cells)), _WIDEST_CELL) for cells in zip(*table, strict=True)]

    def padded(position: int, cell: str) -> str:
        space = " " * (widths[position] - cell_len(cell))
        return cell + space if position < summary.text_columns else space + cell

    return ["  " + "   ".join(padded(*item) for item in enumerate(line)) for line in table]


def _write(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    with storage_errors("write", "the standard output"):
        try:
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        except OSError as error:
            # Python would flush again at exit, fail again, and change the exit code.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):  # a reader such as `head` may stop early
                raise
