"""The folder for files that last no longer than a run."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from irstream.errors import PermanentStorageError


@contextmanager
def scratch_folder() -> Iterator[str]:
    """The folder named by IRSTREAM_SCRATCH, or else the temporary one, for a block that writes in it."""
    folder = os.path.abspath(os.path.expanduser(os.getenv("IRSTREAM_SCRATCH") or tempfile.gettempdir()))
    with scratch_errors("write in", folder):
        os.makedirs(folder, exist_ok=True)
        yield folder


@contextmanager
def scratch_errors(action: str, path: str) -> Iterator[None]:
    """Report a failure within the block as one of the scratch folder."""
    try:
        yield
    except OSError as error:
        raise PermanentStorageError(
            f"Cannot {action} {path}, where scratch data are kept: {error.strerror or error}. Set "
            "IRSTREAM_SCRATCH to a folder that has room and that every worker sees at the same path."
        ) from None
