"""Undeclared codes for "no reading": one value, repeated, that stands apart from all the others."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irstream.model.column import FAR, Column

_FEWEST = 3  # rows that hold a code
_MOST_CODES = 3  # in one column
_NINES = re.compile(r"-9+(\.9+)?|9{3,}(\.9+)?")
_TYPE_LIMITS = {2.0**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1, 2)}
_FILL = 1e19  # netCDF, GRIB and GDAL fill with 1e20 and more
_VARIED = 8  # distinct values, below which one that stands apart is just one more category
_ROWS_A_STRAY = 500  # one other fault in so many rows may lie beyond a code
_LEAST_LONE = 999  # a whole column of a smaller value may well be a true constant
# The empty stretch before a code, as a share: of a customary code's own size; of the column's width, for 0.
_CUSTOMARY_GAP, _ZERO_GAP = 0.25, 0.2


class Code(NamedTuple):
    """A value, and its share of the column. One that is not `sure` may be honest, as a price of 0 is."""

    value: float
    share: float
    sure: bool


def without_codes(
    column: Column, vouched: Callable[[float], bool], low: float = np.inf, high: float = -np.inf
) -> tuple[Column, list[Code]]:
    """The column less its sure codes, and all codes, however many rows hold them.

    The user has vouched for the values from `low` to `high`. Zero or a round number may be an honest floor
    or cap, and so is no sure code if the other columns have `vouched` for its rows.
    """
    codes: list[Code] = []
    size = len(column)
    while len(codes) < _MOST_CODES and (code := _outermost(column, size, low, high)):
        if code.sure and code.value >= 0 and not _is_customary(code.value) and vouched(code.value):
            code = code._replace(sure=False)
        codes.append(code)
        if not code.sure:
            break
        column = Column(column.ordered[column.ordered != code.value])
    return column, codes


def _outermost(column: Column, size: int, low: float, high: float) -> Code | None:
    ordered, stray = column.ordered, len(column) // _ROWS_A_STRAY
    if len(ordered) < _FEWEST + stray:
        return None
    for side, cells in ((-1, ordered), (1, ordered[::-1])):
        for place in {0, stray}:
            value = float(cells[place])
            if cells[place + _FEWEST - 1] == value and not low <= value <= high:
                rest = Column(ordered[side * ordered < side * value])
                count = len(column.between(value, value))
                if (sure := _is_sure(value, count, rest)) is not None:
                    return Code(value, count / size, sure)
    return None


def _is_sure(value: float, count: int, rest: Column) -> bool | None:
    """None if the value is no code at all."""
    if not len(rest):
        return False if abs(value) >= _LEAST_LONE and _is_customary(value) else None
    gap = min(abs(value - rest.at(0)), abs(value - rest.at(1)))
    width = min(rest.at(0.99) - rest.at(0.01), 2 * FAR * rest.deviation())
    if _is_customary(value) and gap > max(width / 2, _CUSTOMARY_GAP * abs(value)):
        return True
    if np.count_nonzero(np.diff(rest.ordered)) < _VARIED:
        return None
    if value == 0:  # where zeros are the rule, the other values are the rare ones
        if count < len(rest) and gap > _ZERO_GAP * width and abs(rest.median) > FAR * rest.deviation():
            return True
        return False if gap > width / 2 else None
    negative = value < 0 <= rest.at(0) and gap > max(rest.median, 1)
    round_number = value % 100 == 0 and gap > 2 * width and np.mean(rest.ordered % 100 == 0) < 0.5
    return True if value == round(value) and (negative or round_number) else None


def _is_customary(value: float) -> bool:
    return abs(value) >= _FILL or abs(value) in _TYPE_LIMITS or bool(_NINES.fullmatch(_digits(value)))


def _digits(value: float) -> str:
    """Without the noise that float32 adds to 999.9."""
    return f"{value:.0f}" if value == round(value) else f"{value:.7g}"
