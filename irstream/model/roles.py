"""What a column is for. Only in a measurement does distance mean that a row may be wrong."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.errors import InputError
from irstream.table.columns import match_columns
from irstream.text.wording import quoted

MEASUREMENT, IDENTIFIER, CODE, ANGLE = ROLES = ("measurement", "identifier", "code", "angle")

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_KEYS = {"id", "key", "uid", "pk", "seq", "serial"}
_POSITIONS = {"index", "idx", "row", "rownum", "counter", "sequence"}
_CALENDAR = {"year", "quarter", "month", "week", "day", "weekday", "hour", "minute"}
_TIMES = {"time", "timestamp", "ts", "date", "datetime", "epoch", "at", "created", "updated"}
_CODES = {"code", "zip", "zipcode", "postcode", "type", "class", "status", "category", "flag"}
_ANGLES = {"direction", "dir", "wd", "heading", "bearing", "azimuth"}
# Dates as yyyymmdd or yyyymmddhh, and seconds since 1970 in four units.
_CLOCKS = ((1.9e7, 2.2e7), *((3e8 * 1000**power, 2.2e9 * 1000**power) for power in range(4)))
_FEWEST_ROWS = 30  # fewer rows fall in order, or on two values, by chance
_MOST_ROWS = 1024  # that are looked at
_STRAYS = 0.3  # the share of a column that may be wrong without changing its role
_FALLS = 0.1  # the share of a counter's steps that may fail to rise
_EVEN_STEPS = 1e-3  # by which the steps of a clock differ
_EVEN_TENTHS, _UNEVEN = 0.25, 0.15  # by which the tenths of a counter differ, and the share that differ more


def checked_roles(roles: Any) -> dict[str, str]:
    """The user's roles, if each is one."""
    if not isinstance(roles, Mapping | None):
        raise InputError(f"roles must be a dict such as {{'id': 'identifier'}}; got {roles!r}.")
    for name, role in (roles or {}).items():
        if role not in ROLES:
            raise InputError(f"{role!r} is no role for {name!r}. Choose from {', '.join(ROLES)}.")
    return {str(name): role for name, role in (roles or {}).items()}


def roles_by_column(given: Mapping[str, str], columns: Sequence[str]) -> dict[str, str]:
    """The user's roles under the columns' own spellings."""
    places = match_columns(list(given), columns)
    if unknown := [name for name, place in zip(given, places, strict=True) if place is None]:
        raise InputError(
            f"A role is given for {quoted(unknown)}, but the columns that are read are {quoted(columns)}. "
            "Check the name."
        )
    return {columns[at]: role for at, role in zip(places, given.values(), strict=True) if at is not None}


def infer_roles(columns: Sequence[str], values: Floats, given: Mapping[str, str]) -> tuple[str, ...]:
    """Each column's role: the given one, or else from its name and from `values`, which are in row order."""
    spaced = np.array(values[:: len(values) // _MOST_ROWS + 1].T, float)
    return tuple(given.get(name) or _role(name, cells) for name, cells in zip(columns, spaced, strict=True))


def having(roles: Sequence[str], *wanted: str) -> Mask:
    """Which columns have one of these roles."""
    return np.array([role in wanted for role in roles], bool)


def circular_mean(degrees: Floats) -> tuple[float, float]:
    """The mean direction from 0 to 360, and how closely the angles agree, from 0 to 1."""
    pointer = np.exp(1j * np.radians(degrees[np.isfinite(degrees)])).mean()
    return float(np.degrees(np.angle(pointer)) % 360), float(abs(pointer))


def _role(name: str, cells: Floats) -> str:
    cells, words = cells[np.isfinite(cells)], [word.lower() for word in _WORDS.findall(name)]
    if not len(cells):
        return MEASUREMENT
    whole = _mostly(cells == np.rint(cells))
    if words:
        keyed = words[0] == "id" or words[-1] in _KEYS or "".join(words) in _POSITIONS | _CALENDAR
        timed = _TIMES.intersection(words) and any(_mostly((cells > a) & (cells < b)) for a, b in _CLOCKS)
        if (whole and keyed) or timed:
            return IDENTIFIER
        if whole and words[-1] in _CODES:
            return CODE
        if _ANGLES.intersection(words) and _mostly(np.abs(cells - 90) <= 270) and np.ptp(cells) > 90:
            return ANGLE
    if len(cells) < _FEWEST_ROWS:
        return MEASUREMENT
    if _counts_up(cells, whole):
        return IDENTIFIER
    return CODE if whole and len(np.unique(cells)) == 2 else MEASUREMENT


def _counts_up(cells: Floats, whole: bool) -> bool:
    """Whether the values rise with the row number. A sorted measurement rises too, but not evenly."""
    steps = np.diff(cells / 2)
    if not _mostly(steps > 0, _FALLS):
        return False
    if not whole:
        return _mostly(np.abs(steps - np.median(steps)) <= _EVEN_STEPS * np.median(steps))
    tenths = np.diff(cells[np.linspace(0, len(cells) - 1, 11).astype(int)] / 2)
    return _mostly(np.abs(tenths - np.median(tenths)) <= _EVEN_TENTHS * np.median(tenths), _UNEVEN)


def _mostly(holds: Mask, strays: float = _STRAYS) -> bool:
    return bool(np.count_nonzero(holds) >= (1 - strays) * len(holds))
