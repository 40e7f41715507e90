"""An output while tasks write it, on any machine, any number of times."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from irstream import storage
from irstream.errors import PermanentStorageError
from irstream.storage.destination import Target

T = TypeVar("T")
_OPEN, _BUSY = "open", "busy-"
# How long a failed run waits for tasks that are still writing. One on a killed worker never ends.
_GRACE_SECONDS, _POLL_SECONDS = 5.0, 0.05


@dataclass(frozen=True)
class Draft:
    """The file or folder at `path` becomes the output. `scratch` is a folder that is removed at the end."""

    target: Target
    path: str = field(repr=False)
    scratch: str = field(repr=False)

    def errors(self) -> AbstractContextManager[None]:
        """Report a failure within the block as one to write the output."""
        return storage.storage_errors("write", self.target.location, self.target.options)

    def job(self, write: Callable[..., T], *arguments: Any) -> Callable[[], T]:
        """A picklable call of a function that writes in this draft."""
        return partial(self._run, write, *arguments)

    def _run(self, write: Callable[..., T], *arguments: Any) -> T:
        """Without the check, a worker with a disk of its own would write rows that are never published."""
        filesystem, scratch = storage.locate(self.scratch, self.target.options)
        busy = f"{scratch}/{_BUSY}{uuid.uuid4().hex}"
        try:
            with self.errors():
                with suppress(FileNotFoundError):
                    filesystem.pipe_file(busy, b"")
                try:
                    filesystem.info(f"{scratch}/{_OPEN}")
                except FileNotFoundError:
                    raise PermanentStorageError(
                        f"A worker cannot see the draft of {self.target}. Write to an object store, or to "
                        "a folder that every worker has at the same path."
                    ) from None
                return write(*arguments)
        finally:
            with suppress(OSError), self.errors():
                filesystem.rm_file(busy)


@contextmanager
def drafting(target: Target, *, is_folder: bool) -> Iterator[Draft]:
    """A draft that is published if the block ends well, and is removed in any case."""
    publish = storage.publish_folder if is_folder else storage.publish_file
    with ExitStack() as stack:
        path = stack.enter_context(publish(target.location, target.options, overwrite=target.overwrite))
        scratch = stack.enter_context(storage.draft_folder(target.location, target.options))
        filesystem, folder = storage.locate(scratch, target.options)
        filesystem.pipe_file(f"{folder}/{_OPEN}", b"")
        try:
            yield Draft(target, path, scratch)
        except BaseException:
            with suppress(OSError), storage.storage_errors("write", target.location, target.options):
                _stop_tasks(filesystem, folder)
            raise
        if is_folder and storage.is_local(path):
            for half_written in Path(path).rglob("*.partial"):  # by a worker that was killed
                if half_written.is_file():
                    half_written.unlink()


def _stop_tasks(filesystem: Any, scratch: str) -> None:
    """Dask cannot stop a running task, and one that wrote on would bring the removed draft back."""
    filesystem.rm_file(f"{scratch}/{_OPEN}")
    deadline = time.monotonic() + _GRACE_SECONDS
    while time.monotonic() < deadline and any(
        f"/{_BUSY}" in name[len(scratch) :] for name in filesystem.find(scratch)
    ):
        time.sleep(_POLL_SECONDS)
