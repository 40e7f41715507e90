"""Keeps each finished pass's result, so that a run that was killed need not read the data again for it.

The coordinator is deterministic: given the same results it asks for the same passes. A stored result is
used only for the very same question about the same source, and `Reader` checks the cells' checksum.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from irstream import documents
from irstream.engine.results import Unstorable, digest, from_json, to_json
from irstream.errors import InputError
from irstream.storage import Location, locate, read_file, storage_errors, write_file
from irstream.table.rows import Rows

VERSION = 2
_folder: ContextVar[Location | None] = ContextVar("irstream_checkpoint", default=None)


@contextmanager
def checkpointing(folder: Location | None) -> Iterator[None]:
    """Within the block, runs keep their passes in this folder until they finish, and resume from it."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def current_checkpoint(rows: Rows) -> Checkpoint | None:
    """The checkpoint for these rows, if one was asked for and reading them costs anything."""
    folder = _folder.get()
    return None if folder is None or rows.in_memory else Checkpoint(folder, rows)


class Checkpoint:
    """One file a pass, named after the source and the pass's number."""

    def __init__(self, folder: Location, rows: Rows) -> None:
        source = (rows.name, rows.columns, [(block.start, block.size) for block in rows.blocks])
        self.folder, self.prefix = os.fspath(folder).rstrip("/"), f"pass-{digest(source)}-"

    def save(self, number: int, statistic: object, result: object, checksum: int) -> None:
        """Store a pass's result and the checksum of the cells that it read."""
        try:
            content = {"question": digest(statistic), "cells": checksum, "result": to_json(result)}
        except Unstorable as error:
            warnings.warn(f"A pass is left out of the checkpoint: {error}.", RuntimeWarning, stacklevel=1)
            return
        write_file(self._file(number), documents.encode("checkpoint", VERSION, content))

    def load(self, number: int, statistic: object) -> tuple[Any, int] | None:
        """What `save` stored for this very pass. A missing, damaged or newer file only costs the read."""
        with suppress(InputError, Unstorable):
            question, result, checksum = decode(read_file(self._file(number)))
            if question == digest(statistic):
                return result, checksum
        return None

    def clear(self) -> None:
        """Remove this source's files."""
        with suppress(FileNotFoundError), storage_errors("clear", self.folder):
            filesystem, path = locate(self.folder)
            for file in filesystem.ls(path, detail=False):
                if self.prefix in file.rpartition("/")[2]:
                    filesystem.rm_file(file)

    def _file(self, number: int) -> str:
        return f"{self.folder}/{self.prefix}{number}.json"


def decode(raw: bytes) -> tuple[str, Any, int]:
    """A checkpoint file's question, result and checksum of the cells."""

    def build(content: dict[str, Any]) -> tuple[str, Any, int]:
        return str(content["question"]), from_json(content["result"]), int(content["cells"])

    return documents.decode(raw, "checkpoint", VERSION, build, "of this run", "Delete it.")
