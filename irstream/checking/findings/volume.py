"""`volume`: far more or fewer rows than past runs had."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from irstream.arrays import LARGEST_LOG
from irstream.checking.expectation import Expectation
from irstream.checking.levels import LEVELS, Levels
from irstream.checking.verdict import Finding
from irstream.text.wording import number


def unusual_volume(rows: int, expected: Expectation, levels: Levels) -> Iterator[Finding]:
    """Only a history knows how many rows are usual."""
    if (band := expected.volume) is None:
        return
    change = math.log(rows) - band.centre
    # Rounded, so that exactly half the rows reach a level of 2.
    factor = round(math.exp(min(abs(change[0]), LARGEST_LOG)), 6)
    if grade := expected.graded(levels, np.array([factor]), band.grades(change))[0]:
        low, high = (round(math.exp(min(end[0], LARGEST_LOG))) for end in band.usual())
        message = (
            f"There are {number(factor, 2)} times {'more' if change[0] > 0 else 'fewer'} rows than usual: "
            f"between {low:,} and {high:,} were expected, and this run has {rows:,}."
        )
        yield Finding("volume", LEVELS[grade], [], message, factor)
