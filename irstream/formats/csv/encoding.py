"""Tell a text's encoding, and make the best of bytes that do not fit it."""

from __future__ import annotations

import codecs
import re

from irstream.errors import InputError

_BOMS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Binary files have more than these shares of control characters or of NULs. UTF-16 is half NULs.
_MOST_CONTROLS, _MOST_NULS = 0.02, 0.7
_ONE_SIDED = 4  # UTF-16 has a NUL in over one byte of so many, nearly all on the even or on the odd places
# Bytes that were not valid in the file's encoding, read as Windows would in Western Europe.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def find_encoding(head: bytes, given: str | None, source: str) -> str:
    """The encoding of a text that begins with these bytes."""
    marked = next((name for mark, name in _BOMS.items() if head.startswith(mark)), None)
    if marked or given:
        return marked or str(given)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / _ONE_SIDED > _ONE_SIDED * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    if controls > len(head) * _MOST_CONTROLS or even + odd > len(head) * _MOST_NULS:
        raise InputError(
            f"{source} is not a Zarr store, a Parquet file or delimited text. Convert it to one of these or, "
            "if it is text, name its encoding with --encoding."
        )
    return "utf-8"


def repair(text: str) -> str:
    """The text with a letter for each byte that its encoding did not know."""
    return text if text.isascii() else text.translate(_STRAY_BYTES)


def repair_note(source: str, encoding: str) -> str:
    """The warning for a file in which `repair` has changed something."""
    return (
        f"{source} is not valid {encoding}, so its other bytes are read as cp1252. "
        "If names or labels look wrong, set --encoding."
    )
