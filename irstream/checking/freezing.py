"""Which streaks of one value are too long to be honest."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats
from irstream.checking.expectation import Expectation
from irstream.checking.noise import allowed
from irstream.estimate.scan import Scanned
from irstream.model.streaks import Streaks, is_rough

# How many times its record a streak must last. Lower factors fail calm spells, and higher ones miss short
# stops (benchmarks/series.py).
_AFTER_A_JUMP, _IN_A_ROUGH_COLUMN, _IN_A_CALM = 1.0, 1.5, 3.0
_AT_FIRST = 3.0  # times as long again, while the records are those of a few runs
# A rough column with such a record comes in blocks, as a group's orders do: each ends in a jump.
_IN_BLOCKS = 10
_JUMPS = 0.02  # the share of a column's steps that count as jumps
_AS_LONG = 0.999  # of a step: others that differ from it only by rounding count as being as long


def frozen_streaks(scanned: Scanned, expected: Expectation, sample: Floats) -> Streaks:
    """Those that beat their record, and that the value's frequency does not explain. Longest first."""
    streaks, records = scanned.streaks, expected.records
    if records is None:
        return streaks.where(np.zeros(0, int))
    record = records.for_streaks(streaks)
    factors = (streaks.lengths - 1) / (record + 1)
    factors /= 1 if expected.settled else _AT_FIRST
    frozen = factors > _AFTER_A_JUMP
    for at in np.flatnonzero(frozen):
        cells, value = sample[:, streaks.columns[at]].astype(float), streaks.values[at]
        chance = scanned.size * sample.shape[1] * np.mean(cells == value) ** streaks.lengths[at]
        after = cells[streaks.stops[at] :] if len(cells) == scanned.size else cells[:0]
        frozen[at] = chance < allowed() and factors[at] > _factor_needed(cells, value, after, record[at])
    streaks = streaks.where(frozen)
    return streaks.where(np.argsort(-streaks.lengths, kind="stable"))


@np.errstate(over="ignore", invalid="ignore")
def _factor_needed(cells: Floats, value: float, after: Floats, record: float) -> float:
    """A calm spell ends with a small step. A stuck sensor jumps to where the truth has gone meanwhile.

    At an end of its scale, as humidity is at 100%, a column rests for long, and only a plain jump counts.
    """
    cells, after = cells[np.isfinite(cells)], after[np.isfinite(after)]
    steps = np.abs(np.diff(cells))
    if not steps.any():
        return _IN_A_CALM
    as_long = float(np.mean(steps[steps > 0] >= _AS_LONG * abs(after[0] - value))) if len(after) else 1.0
    needed = _AFTER_A_JUMP + as_long * (_IN_A_CALM - _AFTER_A_JUMP)
    if not cells.min() < value < cells.max():
        return needed if as_long <= _JUMPS else _IN_A_CALM
    if not is_rough(cells[cells != value]):
        return needed
    return _IN_A_CALM if record >= _IN_BLOCKS else min(needed, _IN_A_ROUGH_COLUMN)
