"""`robust_mean_by`: one robust mean a group, with reads that all groups share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irstream.arrays import Floats
from irstream.engine.blas import one_blas_thread
from irstream.engine.reader import Narrowed, Reader
from irstream.engine.reductions import Statistic
from irstream.engine.shuffle import map_groups
from irstream.errors import InputError
from irstream.estimate.fit import fit
from irstream.estimate.grouped import Census, PerGroup
from irstream.estimate.questions import Asking, answer
from irstream.estimate.request import Request
from irstream.estimate.sample import check_usable, empty_warning, sample_from, sample_size
from irstream.estimate.survey import Survey, Surveyed
from irstream.formats.opening import open_rows
from irstream.model.baseline import Baseline
from irstream.observer import Observer, observer, observing
from irstream.storage import Location
from irstream.table.options import ReadOptions

_SHARED_CELLS, _FEWEST_ROWS = 20_000_000, 2_000


class _Group(NamedTuple):
    """One group's lines of the table. The first two fields have a number for each column."""

    mean: Floats
    plain_mean: Floats
    rows: int
    skipped_rows: int
    flagged_rows: int
    epsilon: float
    converged: bool
    warnings: str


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
        `epsilon`, `converged` and `warnings`. Its `attrs` hold the `passes`, `left_out` and `warnings` of the
        table as a whole. A group with no complete row has NaN means and a warning.
    """
    options = ReadOptions(columns=columns, by=str(by), **reading)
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
    request, rows = request.bind(open_rows(data, options))
    reader = Reader(rows, None)
    sizes = reader.read(Census())
    small = {label: size for label, size in sizes.items() if size <= sample_size(len(rows.columns))}
    groups: dict[Any, _Group] = {}
    if small:
        work = partial(map_groups, rows, small, partial(_fit_small, request, rows.columns))
        groups |= observer().stage("small groups", work)
    groups |= _fit_large(
        reader, request, {label: size for label, size in sizes.items() if label not in small}
    )
    table, empty = _table(groups, rows.columns)
    warnings = list(rows.warnings)
    if empty:  # said once for the table, not once a group
        warnings.append(empty_warning(empty))
        table["warnings"] = table["warnings"].str.replace(warnings[-1], "", regex=False).str.strip()
    left_out = {**rows.left_out, **dict.fromkeys(empty, "empty throughout")}
    table.attrs = {"passes": reader.passes + bool(small), "left_out": left_out, "warnings": warnings}
    return table


def _fit_group(request: Request, columns: tuple[str, ...], found: Surveyed) -> Asking[_Group]:
    mean, plain_mean = np.full((2, len(columns)), np.nan)
    try:
        check_usable(found, columns, "a group", request.settings.missing)
    except InputError as error:
        if request.settings.missing == "error":
            raise
        return _Group(mean, plain_mean, 0, found.size, 0, np.nan, False, str(error))
    sample = sample_from(found, columns, request.settings.missing, {}, ())
    if not len(sample.values):
        warning = "Too few of this group's rows are complete to draw a sample. Estimate it on its own."
        return _Group(
            mean, plain_mean, found.complete, found.size - found.complete, 0, np.nan, False, warning
        )
    present = tuple(np.flatnonzero(~found.empty).tolist())
    work, reply = fit(sample, request), None
    while True:
        try:
            with (
                one_blas_thread(),
                observing(Observer()),
            ):  # a flow wants one task a stage, not several a group
                statistic = work.send(reply)
        except StopIteration as end:
            estimate = end.value
            break
        reply = yield Narrowed(statistic, present) if found.empty.any() else statistic
    mean[~found.empty], plain_mean[~found.empty] = estimate.mean, estimate.plain_mean
    counts = (estimate.rows, estimate.skipped_rows, estimate.flagged_rows)
    return _Group(
        mean, plain_mean, *counts, estimate.epsilon, estimate.converged, " ".join(estimate.warnings)
    )


def _fit_small(request: Request, columns: tuple[str, ...], values: Floats) -> _Group:
    def unasked(statistic: Statistic[Any]) -> None:
        raise AssertionError("a group that is held whole needs no pass")

    return answer(_fit_group(request, columns, Survey.rows(values, np.arange(len(values)))), unasked)


def _fit_large(reader: Reader, request: Request, sizes: dict[Any, int]) -> dict[Any, _Group]:
    """Drive all the groups' fits in step, answering their questions from one read each time."""
    if not sizes:
        return {}
    rows, width = reader.rows, len(reader.rows.columns)
    wanted = min(sample_size(width), max(_SHARED_CELLS // width // len(sizes), _FEWEST_ROWS))
    first, total, seed = rows.blocks[0].start, rows.size, request.settings.seed
    surveys = {label: Survey(first, total, wanted * total // size, seed) for label, size in sizes.items()}
    fits = {
        label: _fit_group(request, rows.columns, found)
        for label, found in reader.read(PerGroup(surveys)).items()
    }
    groups, replies = {}, dict.fromkeys(fits)
    while replies:
        questions = {}
        for label, reply in replies.items():
            try:
                questions[label] = fits[label].send(reply)
            except StopIteration as end:
                groups[label] = end.value
        replies = reader.read(PerGroup(questions)) if questions else {}
    return groups


def _table(groups: dict[Any, _Group], columns: tuple[str, ...]) -> tuple[pd.DataFrame, list[str]]:
    """The tidy table, in the order of the labels, and the columns that no group has a mean for."""
    try:
        labels = sorted(groups, key=lambda label: (label is None, 0 if label is None else label))
    except TypeError:  # labels of mixed types
        labels = sorted(groups, key=str)
    fields = dict(zip(_Group._fields, zip(*(groups[label] for label in labels), strict=True), strict=True))
    means = {name: np.array(fields.pop(name)) for name in ("mean", "plain_mean")}
    used = ~np.isnan(means["mean"]).all(0)
    if not used.any():
        raise InputError(f"No group has a complete row. {fields['warnings'][0]}")
    names = [name for name, kept in zip(columns, used, strict=True) if kept]
    table = pd.DataFrame({"group": pd.Series(labels), **fields}).loc[
        np.arange(len(labels)).repeat(len(names))
    ]
    table.insert(1, "column", names * len(labels))
    for place, (name, values) in enumerate(means.items(), 2):
        table.insert(place, name, values[:, used].ravel())
    return table.reset_index(drop=True), np.array(columns)[~used].tolist()
