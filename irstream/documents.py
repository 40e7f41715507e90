"""The envelope of every stored JSON file: its kind, its version and a checksum of its content."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from irstream.arrays import Floats
from irstream.errors import InputError

T = TypeVar("T")
_ENVELOPE = ("format", "version", "checksum")
_HASH_DIGITS = 16  # 64 bits: they guard against chance, and not against forgery


def short_hash(text: str) -> str:
    """A code for a text. Files and servers keep it, so it must stay the same in every release."""
    return hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]


def _checksum(content: Mapping[str, Any]) -> str:
    return short_hash(json.dumps(content, sort_keys=True))


def encode(kind: str, version: int, content: Mapping[str, Any]) -> bytes:
    """The bytes of a document. The content holds only JSON types, with finite numbers and text keys."""
    envelope = {"format": f"irstream-{kind}", "version": version, "checksum": _checksum(content)}
    return json.dumps({**envelope, **content}, allow_nan=False).encode() + b"\n"


def array(stored: Any, shape: tuple[int, ...]) -> Floats:
    """Stored numbers as an array of this shape, in which −1 stands for any length. For use in a `build`."""
    numbers = np.array(stored, dtype=float)
    fits = all(length in (-1, found) for length, found in zip(shape, numbers.shape, strict=True))
    if not (fits and np.isfinite(numbers).all()):
        raise ValueError("an array has another shape, or lacks a number")
    return numbers


def decode(
    raw: bytes, kind: str, version: int, build: Callable[[dict[str, Any]], T], name: str, remedy: str
) -> T:
    """Check a document and `build` its object. Any bytes give that object or an `InputError`.

    `version` is the newest that this release reads; `name` and `remedy` go into the messages.
    """

    def damaged(cause: str) -> InputError:
        return InputError(f"The {kind} file {name} is damaged: {cause}. {remedy}")

    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        if raw.lstrip().startswith(b"{") or not raw.strip():
            raise damaged("it is not valid JSON") from None
        document = None  # likelier a table that was given in its place
    if not isinstance(document, dict) or document.get("format") != f"irstream-{kind}":
        raise InputError(f"{name} is not an irstream {kind} file, or is damaged. {remedy}")
    found = document.get("version")
    if type(found) is not int or found < 1:
        raise damaged("it has no valid version")
    if found > version:
        raise InputError(
            f"The {kind} file {name} has version {found}, newer than the version {version} "
            "that this release reads. Upgrade irstream."
        )
    content = {key: value for key, value in document.items() if key not in _ENVELOPE}
    if document.get("checksum") != _checksum(content):
        raise damaged("its content does not match its checksum")
    try:
        return build(content)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise damaged(f"a field is missing or wrong ({error})") from None
