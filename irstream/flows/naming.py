"""The names of deployments and artifacts, which follow that of the data."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from irstream.documents import short_hash
from irstream.storage import Location, absolute, redact

_LONGEST_SLUG = 60  # letters, so that a name stays readable in Prefect's lists
_CODE_DIGITS = 8  # enough for the few tables that share a name


def slug(data: Location) -> str:
    """The data's name in the letters that Prefect allows in a key."""
    name = PurePosixPath(redact(data).partition("?")[0]).name
    return "-".join(re.findall("[a-z0-9]+", name.lower()))[:_LONGEST_SLUG].strip("-") or "data"


def long_slug(data: Location, variable: object = None) -> str:
    """The slug, with a code that tells apart tables of one name, and the variables of one store."""
    table = f"{redact(absolute(data)).rstrip('/')} {variable}"
    return f"{slug(data)}-{short_hash(table)[:_CODE_DIGITS]}"


def is_long_slug(name: str, data: Location) -> bool:
    """Whether this is the `long_slug` of a table with the name of these data."""
    return re.fullmatch(f"{slug(data)}-[0-9a-f]{{{_CODE_DIGITS}}}", name) is not None
