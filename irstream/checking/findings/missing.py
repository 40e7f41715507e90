"""`missing`: cells without a value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from irstream.checking.expectation import Expectation
from irstream.checking.levels import FAIL, LEVELS, Levels
from irstream.checking.noise import more_frequent
from irstream.checking.verdict import Finding
from irstream.model.baseline import Baseline
from irstream.text.wording import percent, quoted

_SPARSE = 0.5  # the share of gaps from which a column may well be empty for a whole batch


def missing_cells(
    missing: Mapping[str, int],
    complete: int,
    size: int,
    baseline: Baseline,
    expected: Expectation,
    levels: Levels,
) -> Iterator[Finding]:
    """`complete` of the `size` rows lack no value, other than in columns that are empty throughout."""
    counts = np.array([missing.get(name, 0) for name in baseline.columns])
    usual, empty = expected.gaps.centre, counts == size
    # A column that is seldom filled, such as gusts of wind, may stay empty for a whole batch.
    unusual = expected.gaps.grades(1 - usual) == FAIL
    for index in np.flatnonzero(empty & unusual):
        filled = round((1 - usual[index]) * baseline.rows)
        unusual[index] = more_frequent(filled, baseline.rows, 0, size, len(counts))
    lost = empty & ((usual < _SPARSE) | unusual | empty.all())
    if lost.any():
        names = [baseline.columns[index] for index in np.flatnonzero(lost)]
        if level := levels.reached(1.0) if not empty.all() else "fail":
            yield Finding("missing", level, names, f"Every row lacks a value in {quoted(names)}.", 1.0)
    if empty.all():
        return
    excess = np.where(empty, 0, counts / size - usual)
    grades = expected.gaps.grades(excess)
    risen = [
        index
        for index in np.argsort(-excess, kind="stable")
        if excess[index] > 0
        and grades[index]
        and _beyond(counts[index], size, usual[index], baseline.rows, len(counts))
    ]
    # Gaps that are rare in each column can still spoil many rows between them.
    gappy, most_usual = size - complete, min(float(expected.gaps.usual()[1][~empty].sum()), 1)
    share = gappy / size - most_usual if _beyond(gappy, size, most_usual, baseline.rows, 1) else 0.0
    share = max([share, *excess[risen[:1]]])
    level = levels.reached(share) if share > 0 else None
    if level:
        worst = risen or [int(np.where(empty, -np.inf, excess).argmax())]
        if level == LEVELS[FAIL] and (grades[worst].max() < FAIL or expected.learning):
            level = "warn"
        message = (
            f"{percent(gappy / size)} of the rows ({gappy:,}) lack a value. "
            f"{baseline.columns[worst[0]]!r} is missing in {percent(counts[worst[0]] / size)}, where "
            f"{percent(usual[worst[0]])} is usual."
        )
        yield Finding("missing", level, [baseline.columns[index] for index in worst], message, float(share))


def _beyond(count: int, size: int, usual: float, baseline_rows: int, tests: int) -> bool:
    """Where the baseline had no gap at all, the first one is news."""
    return count > 0 and (usual == 0 or more_frequent(int(count), size, usual, baseline_rows, tests))
