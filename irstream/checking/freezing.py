"""Which streaks of one value are too long to be honest."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats
from irstream.checking.expectation import Expectation
from irstream.checking.noise import allowed
from irstream.estimate.scan import Scanned
from irstream.model.streaks import Streaks

# A record is soon beaten by a little, so a streak must last so many times as long. A higher factor misses
# short stops of a slow sensor, and a lower one fails calm spells (benchmarks/series.py).
_LONGER, _LONGER_AT_FIRST = 1.5, 4.0


def frozen_streaks(scanned: Scanned, expected: Expectation, sample: Floats) -> Streaks:
    """Those that beat their record, and that the value's frequency does not explain. Longest first."""
    streaks, records = scanned.streaks, expected.records
    if records is None:
        return streaks.where(np.zeros(0, int))
    factor = _LONGER if expected.settled else _LONGER_AT_FIRST
    streaks = streaks.where(streaks.lengths > factor * (records.for_streaks(streaks) + 1))
    held = zip(streaks.columns, streaks.values, strict=True)
    shares = [np.mean(sample[:, column] == value) for column, value in held]
    streaks = streaks.where(scanned.size * sample.shape[1] * np.power(shares, streaks.lengths) < allowed())
    return streaks.where(np.argsort(-streaks.lengths, kind="stable"))
