"""How people write one number, or say that there is none."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

# Compared in lower case. "None" and "-" are no number, but may well be a category.
NO_LABEL = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "\\n")
NO_NUMBER = (
    *NO_LABEL,
    *("n.a.", "#na", "-nan", "none", "nil", "(null)", "missing", "-", "--", "---", "–", "—", "?", "."),
    *("1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"),
)
WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "infinity": float("inf"), "∞": float("inf")}

# The largest float has 309 digits. A longer text is not worth looking at letter by letter.
LONGEST_NUMBER = 1000

_UNITS = "$€£¥₹%"
_GAPS = " '’"
_SIMPLE = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_UNCLEAR = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?![\d,])"
    return re.compile(rf"(?=[{decimal}]?\d)({grouped}|\d*)(?:[{decimal}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", "," + _GAPS), ",": _pattern(",", "." + _GAPS)}


class Number(NamedTuple):
    """A number, and the currency or percent sign that stood beside it."""

    value: float
    unit: str


def read_number(text: str, decimal: str) -> Number | None:
    """The number that a text spells, given its decimal mark."""
    sign, digits, unit = _undress(text)
    if digits.lower() in WORDS:
        return Number(sign * WORDS[digits.lower()], unit)
    match = _PATTERNS[decimal].fullmatch(digits)
    if match is None:
        return None
    whole, fraction, exponent = match.groups("")
    return Number(sign * float(f"{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}"), unit)


def is_number(text: str) -> bool:
    """Whether a text spells a number with either decimal mark."""
    return bool(_SIMPLE.fullmatch(text)) or any(read_number(text, decimal) for decimal in ".,")


def is_missing(text: str) -> bool:
    """Whether a text says that there is no number."""
    return text.strip().lower() in NO_NUMBER


class DecimalVotes(NamedTuple):
    """Counts of the cells that need a decimal point or comma, and the cells like 1,234 that allow both."""

    points: int
    commas: int
    unclear: list[str]

    @property
    def decimal(self) -> str | None:
        """The mark that most cells need, if any does."""
        return "," if self.commas > self.points else "." if self.points else None


def decimal_votes(texts: Iterable[str]) -> DecimalVotes:
    """What these cells say about the decimal mark."""
    points, commas, unclear = 0, 0, []
    for text in texts:
        digits = _undress(text)[1]
        if _UNCLEAR.fullmatch(digits):
            unclear.append(digits)
        elif digits.count(".") != 3:  # as likely a network address as a number
            point, comma = (bool(_PATTERNS[decimal].fullmatch(digits)) for decimal in ".,")
            points, commas = points + (point and not comma), commas + (comma and not point)
    return DecimalVotes(points, commas, unclear)


def _undress(text: str) -> tuple[int, str, str]:
    """The sign, the bare digits and marks, and the unit."""
    if len(text) > LONGEST_NUMBER:
        return 1, "", ""
    if not text.isascii():
        # Only full-width forms are folded: folding all would turn 10² into 102.
        text = "".join(unicodedata.normalize("NFKC", c) if c >= "\uff00" or c.isspace() else c for c in text)
        text = text.replace("−", "-").replace("–", "-")
    unit = "".join(character for character in text if character in _UNITS)
    text = text.strip(" \t\r\n\0'")
    if len(unit) == 1 and not re.search(rf"\d[{_UNITS}]\d", text):
        text = text.replace(unit, "").strip()
    if text.startswith("(") and text.endswith(")"):
        return -1, text[1:-1].strip(), unit
    if text.endswith("-"):
        return -1, text[:-1].strip(), unit
    if text.startswith(("-", "+")):
        return -1 if text[0] == "-" else 1, text[1:].strip(), unit
    return 1, text, unit
