"""Keep passwords, tokens and keys out of every message."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

_SHORTEST_SECRET = 4  # to hide a shorter text wherever it occurs would garble the message
# A password may hold slashes, as the keys of S3 do.
_USER = re.compile(r"(?<=://)(?:[^/\s:]*:(?!\d+/)\S*|[^/\s]*)@")
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\"]*=[^\s'\"]*)")


def redact(text: object) -> str:
    """The text without the user, password and query of any URL in it."""
    return _QUERY.sub(r"\1?***", _USER.sub("***@", str(text)))


def without_secrets(text: str, location: str | os.PathLike[str], options: object) -> str:
    """Another library's words, without any secret of this location or these options that they repeat."""
    text, url = redact(text), os.fspath(location)
    secrets = [part for user in _USER.findall(url) for part in re.split("[:/@]", user)]
    secrets += [query for _, query in _QUERY.findall(url)] + list(_texts_in(options))
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


def cause_of(error: BaseException, location: str | os.PathLike[str], options: object) -> str:
    """Another library's error as a clause of our message."""
    message = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(without_secrets(message, location, options).split()).rstrip(".")


def _texts_in(options: Any) -> Iterator[str]:
    if isinstance(options, str):
        yield options
    elif isinstance(options, Mapping | list | tuple):
        for value in options.values() if isinstance(options, Mapping) else options:
            yield from _texts_in(value)
