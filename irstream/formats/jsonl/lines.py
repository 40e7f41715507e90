"""The lines of a file that are rows, and the cells of one."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from irstream.formats.csv.encoding import repair
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.records import Record, open_lines

# What may stand around an object: joined files keep their byte-order marks, and RFC 7464 has a separator.
PADDING = " \t\r\n\ufeff\x1e\x1a\0\xa0"


def json_rows(origin: CsvOrigin) -> Iterator[Record]:
    """The lines that are rows, in order. Blank lines and comments are not."""
    with open_lines(origin) as lines:
        for number, line in enumerate(lines, 1):
            start = line.lstrip(PADDING)
            if number > origin.skip_lines and start and not start.startswith(("#", "//", "```")):
                yield Record(number, line, None)


def cells_of(line: str) -> dict[str, Any] | None:
    """A line's values by key, those of inner objects as `outer.inner`. None if it is not one sound object."""
    if "\0" in line.rstrip(PADDING):  # a crash leaves zeros in the place of rows, and of their line ends
        return None
    try:
        cells = _DECODER.decode(repair(line.strip(PADDING)))
    except (ValueError, RecursionError):
        return None
    return cells if isinstance(cells, dict) else None


def _flattened(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    cells = dict(pairs)
    if dict in map(type, cells.values()):
        pairs = [
            (key if inner is None else f"{key}.{inner}", cell)
            for key, value in pairs
            for inner, cell in ((value or {None: None}) if type(value) is dict else {None: value}).items()
        ]
        cells = dict(pairs)
    if len(cells) < len(pairs):
        raise ValueError("a key has two values")
    return cells


_DECODER = json.JSONDecoder(object_pairs_hook=_flattened, strict=False)
