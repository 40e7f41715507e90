"""From the text of one argument to its value."""

from __future__ import annotations

import csv
import json
import math
import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


class Collect(Action):
    """Gathers the (key, value) pairs of a repeated flag into one dict."""

    def __call__(self, parser: ArgumentParser, given: Namespace, pair: Any, flag: str | None = None) -> None:
        setattr(given, self.dest, dict([*getattr(given, self.dest, {}).items(), pair]))


def epsilon(text: str) -> float | str:
    """A share, or the name of a rule. The estimator says which of them it can handle."""
    try:
        return _number(text)
    except ValueError:
        return text


def names(text: str) -> list[str]:
    """Names between commas, quoted as in CSV where one holds a comma."""
    try:
        return next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise ArgumentTypeError("give names between commas, such as price,weight") from None


def role(text: str) -> tuple[str, str]:
    """COLUMN=ROLE. The column's name may hold an equals sign."""
    column, equals, name = text.rpartition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not COLUMN=ROLE, such as id=identifier")
    return column, name


def storage_option(text: str) -> tuple[str, Any]:
    """KEY=VALUE. The message never repeats the text, which may be a secret."""
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise ArgumentTypeError("give KEY=VALUE, such as anon=true")
    value = value.lower() if value in ("True", "False") else value
    try:
        parsed = json.loads(value)
    except ValueError:
        return key, value
    # A key or password of digits alone stays text.
    return key, value if key in ("key", "secret", "token", "password") and value.isdigit() else parsed


def level(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """KIND=WARN,FAIL."""
    kind, _, sizes = text.partition("=")
    try:
        warn, fail = (None if size.strip() == "never" else _number(size) for size in sizes.split(","))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not KIND=WARN,FAIL, such as drift=0.5,1") from None
    return kind, (warn, fail)


def seconds(text: str) -> float:
    """A length of time: a number of seconds, or one that ends in s, m, h or d."""
    found = re.fullmatch(r"(\d+\.?\d*)([smhd]?)", text)
    if not found or not 0 < float(found[1]) < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a length of time, such as 90s, 15m, 6h or 1d")
    return float(found[1]) * _UNIT_SECONDS[found[2] or "s"]


def _number(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)
