"""HDF5 keeps texts and references in heaps without a checksum, and loops for ever on one that was zeroed."""

from __future__ import annotations

import io
import struct
from typing import IO, Any

_SIGNATURE = b"GCOL\x01\0\0\0"
# That of a heap and that of an object in it have one length, and both end in a size.
_HEADER = struct.Struct("<H6xQ")


class HeapGuard(io.RawIOBase):
    """A file that raises in the place of giving HDF5 such a heap."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        count: int = self._file.readinto(buffer)  # type: ignore[attr-defined]
        if count >= _HEADER.size and bytes(memoryview(buffer)[: len(_SIGNATURE)]) == _SIGNATURE:
            size = min(_HEADER.unpack_from(buffer)[1], self._file.seek(0, io.SEEK_END) - start)
            self._file.seek(start)
            _check(self._file.read(size))
            self._file.seek(start + count)
        return count


def _check(heap: bytes) -> None:
    at = _HEADER.size
    while at + _HEADER.size <= len(heap):
        index, size = _HEADER.unpack_from(heap, at)
        if not (index or size):
            raise ValueError("one of its heaps has an object without a size")
        # The free space, whose index is 0, counts its own header. Others are padded to 8 bytes.
        at += _HEADER.size + -(-size // 8) * 8 if index else size
