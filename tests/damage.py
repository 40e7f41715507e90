"""Seeded damage, to bytes and to JSON values."""

import json

JUNK = [
    *(None, True, -1, 0, 1e99, 1e308, "", "x", "O", "\ud800"),
    *([], {}, [[]], [None], {"array": 1}, [[1, 2], [3]]),
]
NO_FLOAT = 10**400


def damaged(content, rng):
    """Cut short, with a bit flipped, with a stretch zeroed, and with one left out."""
    at = rng.integers(len(content))
    head, tail = content[:at], content[at:]
    yield head
    yield head + bytes([tail[0] ^ 1 << rng.integers(8)]) + tail[1:]
    yield head + bytes(len(tail[:32])) + tail[32:]
    yield head + tail[7:]


def with_junk(value, rng, junk=(*JUNK, NO_FLOAT)):
    """The value with one part of it, at any depth, replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.15:
        return junk[rng.integers(len(junk))]
    copy = value.copy()
    key = list(copy)[rng.integers(len(copy))] if isinstance(copy, dict) else rng.integers(len(copy))
    copy[key] = with_junk(copy[key], rng, junk)
    if rng.random() < 0.1:
        del copy[key]
    return copy


def content_of(raw):
    """A stored document without its envelope. Sealed again, it has a right checksum whatever it holds."""
    return {
        key: value for key, value in json.loads(raw).items() if key not in ("format", "version", "checksum")
    }
