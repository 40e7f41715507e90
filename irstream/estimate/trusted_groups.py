"""The baselines of a table's groups."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.engine.jobs import run_jobs
from irstream.engine.reductions import reduce_blocks
from irstream.errors import InputError, NoRowsError
from irstream.estimate.grouped import MOST_MODELS, Groups
from irstream.estimate.request import Request
from irstream.estimate.scan import scan
from irstream.estimate.survey import Survey
from irstream.model.baseline import MUCH_TRIMMED, ROWS_PER_COLUMN, Baseline
from irstream.model.borrowing import FEWEST_LENT, Scatter, suited
from irstream.model.roles import ANGLE, having
from irstream.observer import Observer, observing
from irstream.table.labels import groups_named, with_names
from irstream.table.rows import Block, Cells, Rows
from irstream.text.wording import percent

Fit = Callable[[Rows, Request], Baseline]

# A baseline of fewer rows has seen too little of the tails, and flags honest rows: see benchmarks/groups.py.
_FEWEST_ROWS = 100
_UNSEEN_GAPS = 3  # where so many are expected, one group in twenty shows none
_STAND_INS, _FEWEST_SHOWN = 2000, 20  # rows for a group that borrows; rows that each group shows of itself


class _Fitted(NamedTuple):
    """A group's own baseline and some of its rows or, if it is too small for one, all that have a value."""

    baseline: Baseline | None
    values: Floats
    missing_shares: Floats


def grouped_baseline(rows: Rows, by: str, request: Request, fit: Fit) -> Baseline:
    """The baseline of all rows, with one for each group. `fit` makes that of one population."""
    groups = Groups(with_names(rows), MOST_MODELS)
    # Groups may have different columns, and then no row of the table is complete.
    whole = fit(rows, request if request.settings.missing == "error" else _keeping(request))
    # A few rows would often show a column in another role than the table does.
    request = replace(request, settings=replace(request.settings, roles=whole.roles))
    fewest = max(_FEWEST_ROWS, ROWS_PER_COLUMN * len(whole.columns))
    shown = max(_STAND_INS // len(groups.sizes), _FEWEST_SHOWN)
    fitted = groups.map(partial(_fit_group, fit, request, fewest, shown))
    found = {name: group.baseline for name, group in fitted.items() if group.baseline}
    small = {name: group for name, group in fitted.items() if name not in found and len(group.values)}
    if small:
        lenders = [group.values for group in fitted.values() if len(group.values) >= FEWEST_LENT]
        if not lenders:
            raise InputError(
                f"No group of {by!r} has {FEWEST_LENT} rows, so none shows how a group's rows vary. "
                "Group by a coarser column, or give a larger batch."
            )
        blank = Rows(rows.columns, (), rows.name, in_memory=True)
        borrow = partial(_borrow, fit, request, blank, Scatter.of(lenders, max(_STAND_INS, fewest)))
        jobs = [partial(borrow, group) for group in small.values()]
        found |= zip(small, run_jobs("borrowing", jobs, here=rows.in_memory), strict=True)
    warnings = list(rows.warnings)
    if small:
        warnings.append(
            f"Too small for a model of its own, at under {fewest:,} rows: {groups_named(by, small)}. Such a "
            "group keeps its own middle, and borrows from all groups how rows lie about theirs."
        )
    if trimmed := [name for name, own in found.items() if own.epsilon > MUCH_TRIMMED and name not in small]:
        warnings.append(
            f"Over {percent(MUCH_TRIMMED)} of the trusted rows lie far from the rest, and were trimmed, in "
            f"{groups_named(by, trimmed)}. Rows like them will be flagged."
        )
    ordered = {name: _with_rare_gaps(found[name], whole) for name in fitted if name in found}
    return replace(whole, by=by, groups=ordered, warnings=tuple(warnings))


def _keeping(request: Request) -> Request:
    return replace(request, settings=replace(request.settings, missing="keep"))


def _with_rare_gaps(group: Baseline, whole: Baseline) -> Baseline:
    """A group may have shown none of the table's gaps by chance."""
    usual = whole.missing_shares[np.isin(whole.columns, group.columns)]
    unseen = np.minimum(usual, _UNSEEN_GAPS / group.rows)
    return replace(group, missing_shares=np.maximum(group.missing_shares, unseen))


def _fit_group(fit: Fit, request: Request, fewest: int, shown: int, name: str, rows: Rows) -> _Fitted:
    baseline = None
    if rows.size >= fewest:
        with suppress(NoRowsError):
            baseline = replace(fit(rows, request), warnings=(), left_out={})
    if baseline and baseline.rows < fewest:  # most of its rows were skipped
        baseline = None
    found = reduce_blocks(rows, Survey(0, rows.size, shown if baseline else fewest, 0))[0]
    present = np.isfinite(found.sample)
    values = np.where(present, found.sample, np.nan).astype(float)[present.any(1)]
    return _Fitted(baseline, values, found.missing / rows.size)


def _borrow(fit: Fit, request: Request, blank: Rows, scatter: Scatter, group: _Fitted) -> Baseline:
    stand_ins = scatter.stand_ins(group.values)
    rows = replace(blank, blocks=(Block(0, len(stand_ins), partial(Cells, stand_ins)),))
    with observing(Observer()):
        baseline = fit(rows, _keeping(request))
    used = np.isin(rows.columns, baseline.columns)
    values = group.values[:, used]
    return replace(
        suited(baseline, values),
        missing_shares=np.maximum(baseline.missing_shares, group.missing_shares[used]),
        variation=scan(values).variation(values, having(list(baseline.roles.values()), ANGLE)),
    )
