"""NumPy's own files."""

from __future__ import annotations

from tokenize import TokenError

import numpy as np

from irstream import storage
from irstream.errors import InputError
from irstream.formats.memory.arrays import open_array
from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows


class Npy(Format):
    """An array on a disk, mapped into memory."""

    name = "NumPy"
    suffixes = (".npy", ".npz")

    def detects(self, source: Source) -> bool:
        return source.head.startswith(b"\x93NUMPY")

    def read(self, source: Source, options: ReadOptions) -> Rows:
        if not storage.is_local(source.location):
            raise InputError(f"{source.name} is a NumPy file. Download it, or save it as Zarr.")
        try:
            array = np.load(source.location, mmap_mode="r")
        except (ValueError, EOFError, SyntaxError, TokenError) as error:  # its header is Python text
            raise InputError(
                f"Cannot read {source.name}: {error}. Save it again as an array of numbers."
            ) from None
        return open_array(array, options, source.location)
