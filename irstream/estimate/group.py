"""The estimate of one group."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irstream.arrays import Floats, Integers
from irstream.errors import NoRowsError
from irstream.estimate.mean import estimate_rows
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate
from irstream.table.labels import name_of
from irstream.table.rows import Rows

BY_COLUMN = ("mean", "plain_mean", "strict_mean", "count")


@dataclass(frozen=True, eq=False)
class Group:
    """One group's lines of the table. The fields `BY_COLUMN` have a number for each column of the data."""

    mean: Floats
    plain_mean: Floats
    rows: int
    skipped_rows: int
    flagged_rows: int
    epsilon: float
    converged: bool
    warnings: str
    strict_mean: Floats
    doubtful_rows: int
    count: Integers


def estimate_group(request: Request, label: Any, rows: Rows) -> tuple[Group, Estimate | None]:
    """By a request that is bound to the table. A group with no row to use has no estimate."""
    mean, plain_mean, strict_mean = np.full((3, len(rows.columns)), np.nan)
    cells = np.zeros(len(rows.columns), int)
    grouped = request.baseline is not None
    request, own = request.for_group(name_of(label), replace(rows, name="a group", warnings=()))
    try:
        found = estimate_rows(own, request)[0]
    except NoRowsError as error:
        empty = Group(mean, plain_mean, 0, rows.size, 0, np.nan, False, str(error), strict_mean, 0, cells)
        return empty, None
    used = np.isin(rows.columns, found.columns)
    mean[used], plain_mean[used], strict_mean[used] = found.mean, found.plain_mean, found.strict_mean
    cells[used] = list(found.counts.values())
    warnings = " ".join(found.warnings)
    if grouped and not request.baseline:
        warnings = " ".join(
            ["The baseline lacks this group, so it is judged by its own rows.", *found.warnings]
        )
    facts = (found.rows, found.skipped_rows, found.flagged_rows, found.epsilon, found.converged)
    return Group(mean, plain_mean, *facts, warnings, strict_mean, found.doubtful_rows, cells), found
