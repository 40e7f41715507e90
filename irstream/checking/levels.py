"""The kinds of finding, and the size from which each warns and fails. Light enough for `--help`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from irstream.errors import InputError

LEVELS = ("pass", "warn", "fail")
PASS, WARN, FAIL = range(3)  # grades: the levels as numbers, for arrays


class Levels(NamedTuple):
    """From which size a kind of finding warns and fails, and in what unit."""

    warn: float
    fail: float
    unit: str

    def reached(self, size: float) -> str | None:
        """The level that a size reaches: "fail", "warn" or None."""
        return "fail" if size >= self.fail else "warn" if size >= self.warn else None


DEFAULTS = {
    "contamination": Levels(0.005, 0.02, "share of rows that are bad (0.02 is one in fifty)"),
    "drift": Levels(0.25, 0.5, "standard deviations by which a column's mean has moved"),
    "spread": Levels(1.25, 2.0, "factor by which a standard deviation has grown or shrunk"),
    "missing": Levels(0.01, 0.1, "share of rows that lack a value"),
    "schema": Levels(1, 1, "number of columns lost (new ones only warn)"),
    "volume": Levels(1.5, 2.0, "factor by which the rows are more or fewer, with a history alone"),
}
SHARES = ("contamination", "missing")


def with_defaults(levels: Mapping[str, Sequence[float | None]] | None) -> dict[str, Levels]:
    """The levels of every kind, from the user's `(warn, fail)` for some. None stands for never."""
    if not isinstance(levels, Mapping | None):
        raise InputError(f"levels must be a dict such as {{'drift': (0.5, 1)}}; got {levels!r}.")
    return DEFAULTS | {kind: _checked(kind, pair) for kind, pair in (levels or {}).items()}


def _checked(kind: str, pair: Sequence[float | None]) -> Levels:
    if kind not in DEFAULTS:
        raise InputError(f"{kind!r} is no kind of finding. Set levels for {', '.join(DEFAULTS)}.")
    default = DEFAULTS[kind]
    sizes = [math.inf if size is None else size for size in pair] if isinstance(pair, Sequence) else []
    least, most = float(kind in ("spread", "volume")), 1 if kind in SHARES else math.inf
    valid = all(isinstance(size, Real) and (least <= size <= most or size == math.inf) for size in sizes)
    if len(sizes) != 2 or not valid or sizes[0] > sizes[1]:
        raise InputError(
            f"The levels of {kind} cannot be {pair!r}. Give the warn level, then a fail level that is no "
            f"lower, such as {default.warn:g} and {default.fail:g}. The unit is the {default.unit}."
        )
    return default._replace(warn=float(sizes[0]), fail=float(sizes[1]))
