"""`robust_mean_by`: one robust mean a group, with reads that all groups share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from irstream.errors import InputError
from irstream.estimate.group import BY_COLUMN, Group, estimate_group
from irstream.estimate.grouped import Groups
from irstream.estimate.request import Request
from irstream.estimate.sample import empty_warning
from irstream.estimate.stacked import settle_plain_groups
from irstream.formats.opening import open_rows
from irstream.model.baseline import Baseline
from irstream.storage import Location
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows


def robust_mean_by(
    data: Any,
    by: str | int,
    epsilon: float | str = "auto",
    *,
    covariance: Any = None,
    baseline: Baseline | Location | None = None,
    scale: str = "auto",
    two_sided: bool | None = None,
    solver: str = "dual",
    iterations: int | None = None,
    tol: float | None = None,
    columns: Sequence[str | int] | None = None,
    roles: Mapping[str, str] | None = None,
    missing: str = "auto",
    seed: int = 0,
    **reading: Any,
) -> pd.DataFrame:
    """A robust mean for each value of the column `by`, as a table with one row a group and column.

    Each group is estimated as if it were a table of its own, and rows with no label form a group too. The
    other arguments are those of `robust_mean`. The number of reads does not grow with the number of groups.

    Returns:
        A data frame with `group`, `column`, `mean`, `plain_mean`, `rows`, `skipped_rows`, `flagged_rows`,
        `epsilon`, `converged`, `warnings`, `strict_mean`, `doubtful_rows` and `count` (the column's cells).
        Its `attrs` hold the `passes`, `left_out` and `warnings` of the table as a whole. A group with no row
        to use has NaN means and a warning.
    """
    options = ReadOptions(columns=columns, by=by, **reading)
    settings = {"scale": scale, "solver": solver, "iterations": iterations, "tol": tol, "missing": missing}
    request = Request.of(
        covariance,
        baseline,
        two_sided,
        options.storage_options,
        roles,
        epsilon=epsilon,
        seed=seed,
        **settings,
    )
    request, rows = request.bind(open_rows(data, request.grouping(options)))
    groups = Groups(rows)
    found = groups.map(partial(_lines, request), at_once=partial(settle_plain_groups, request, rows.columns))
    table, empty = _table(found, rows.columns)
    warnings = list(rows.warnings)
    if empty:  # said once for the table, not once a group
        warnings.append(empty_warning(empty))
        table["warnings"] = table["warnings"].str.replace(warnings[-1], "", regex=False).str.strip()
    left_out = {**rows.left_out, **dict.fromkeys(empty, "empty throughout")}
    table.attrs = {"passes": groups.passes, "left_out": left_out, "warnings": warnings}
    return table


def _lines(request: Request, label: Any, rows: Rows) -> Group:
    return estimate_group(request, label, rows)[0]


def _table(groups: dict[Any, Group], columns: tuple[str, ...]) -> tuple[pd.DataFrame, list[str]]:
    """The tidy table, and the columns that no group has a mean for."""
    fields = {name: [getattr(group, name) for group in groups.values()] for name in Group.__annotations__}
    used = np.asarray(~np.isnan(fields["mean"]).all(0))
    if not used.any():
        raise InputError(f"No group has a complete row. {fields['warnings'][0]}")
    names = [name for name, kept in zip(columns, used, strict=True) if kept]
    lines = np.arange(len(groups)).repeat(len(names))
    cells = {
        name: np.array(values)[:, used].ravel() if name in BY_COLUMN else pd.Series(values).array[lines]
        for name, values in fields.items()
    }
    table = pd.DataFrame(
        {"group": pd.Series(list(groups)).array[lines], "column": names * len(groups), **cells}
    )
    return table, np.array(columns)[~used].tolist()
