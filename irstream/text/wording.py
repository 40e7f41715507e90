"""Numbers and lists as a person would say them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

# So many items keep a message to a few lines. Whole names and paths are longer, so fewer are shown.
MOST_LISTED, MOST_QUOTED, _MOST_FILES = 12, 6, 5
LONGEST_ITEM, _LONGEST_EXCERPT = 100, 40  # letters: enough to know a name by, or to find a cell by
# From this size on, or with more decimals than this, a number is easier to read with an exponent.
_HUGE, _MOST_DECIMALS = 1e12, 8


def percent(share: float) -> str:
    """A share with two or three digits, which is never rounded to 0% or to 100% unless it is so."""
    if 0.999 < share < 1:
        return "over 99.9%"
    if 0 < share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.{3 if share >= 0.1 else 2}g}%"


def number(value: float, digits: int = 4) -> str:
    """A value with a few digits, and with an exponent only where it is very large or small."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < _HUGE else f"{value:,.{digits}g}"


def to_precision(value: float, difference: float) -> str:
    """A value with enough decimals for a difference of this size to show in it."""
    decimals = max(2 - math.floor(math.log10(min(max(abs(difference), 1e-300), 1e300))), 0)
    return f"{value:z,.{decimals}f}" if decimals <= _MOST_DECIMALS and abs(value) < _HUGE else f"{value:.8g}"


def count_of_rows(count: int, adjective: str = "") -> str:
    """Such as "1 row" or "2,000 new rows"."""
    return " ".join(filter(None, (f"{count:,}", adjective, "row" if count == 1 else "rows")))


def listing(items: Iterable[str], most: int = MOST_LISTED, longest: int | None = LONGEST_ITEM) -> str:
    """The first few items, each cut to its `longest`, and how many more there are."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(item[:longest] for item in items[:most]) + rest


def quoted(names: Iterable[str], most: int = MOST_QUOTED) -> str:
    """The first few names, whole and in quotes."""
    return listing(map(repr, names), most, None)


def some_files(names: Iterable[str]) -> str:
    """The first few paths."""
    return listing(names, _MOST_FILES)


def excerpt(text: str) -> str:
    """The start of a cell or a line, in quotes."""
    return repr(text[:_LONGEST_EXCERPT])


def first_sentence(text: str) -> str:
    """Without its full stop. One within a quoted name or a number does not end it."""
    sentence = re.match(r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\.(?=\d)|[^.])*""", text)
    return sentence[0] if sentence else text
