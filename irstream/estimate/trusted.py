"""`fit_baseline`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from irstream.errors import InputError, NoRowsError
from irstream.estimate.fitter import Fitter, with_fitter
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate, extremes_of, judge_of
from irstream.estimate.sample import Sample
from irstream.estimate.scan import Scanned
from irstream.estimate.trusted_groups import grouped_baseline
from irstream.formats.opening import open_rows
from irstream.model.baseline import MUCH_TRIMMED, ROWS_PER_COLUMN, Baseline
from irstream.model.reference import copy_share_of, fit_reference, measure_shape
from irstream.model.roles import ANGLE, having
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows


def fit_baseline(
    data: Any,
    *,
    by: str | int | None = None,
    columns: Sequence[str | int] | None = None,
    roles: Mapping[str, str] | None = None,
    missing: str = "auto",
    seed: int = 0,
    **reading: Any,
) -> Baseline:
    """Summarise a batch that you trust, of any size, for `robust_mean`, `check` and `clean`.

    What it holds is taken as normal. Only errors that are both gross and rare are trimmed, and
    `Baseline.epsilon` is their share. Give it at least ten rows a column. The arguments are those of
    `robust_mean`.

    With `by`, it also holds a baseline for each value of that column. `check`, `clean` and `robust_mean_by`
    then hold each group to its own.
    """
    options = ReadOptions(columns=columns, by=by, **reading)
    request = Request.of(roles=roles, missing=missing, seed=seed, trusted=True)
    rows, fit = open_rows(data, options), partial(_fit, options)
    request = request.with_roles_of(rows)
    return fit(rows, request) if options.by is None else grouped_baseline(rows, options.by, request, fit)


def _fit(options: ReadOptions, rows: Rows, request: Request) -> Baseline:
    """That of opened rows, as one population."""

    def work(fitter: Fitter) -> tuple[Estimate, Sample, Scanned]:
        sample, scanned = fitter.sample_and_scan(request.settings)
        return fitter.estimate(sample, request), sample, scanned

    estimate, sample, scanned = with_fitter(rows, options, rows, work)
    if estimate.rows < 2:
        raise NoRowsError(f"{rows.name} has one row to use, which shows no variation. Give a larger batch.")
    if not np.isfinite(estimate.covariance).all():
        raise InputError(f"The values of {rows.name} are too large to square. Give them in larger units.")
    values = sample.values[~judge_of(estimate).flags(sample.values)]
    mean = np.where(np.isnan(estimate.mean), estimate.plain_mean, estimate.mean)
    column_roles = list(estimate.roles.values())
    own = measure_shape(values, mean, estimate.covariance, estimate.rows, copy_share_of(values, column_roles))
    extremes = (np.where(np.isfinite(ends), ends, mean) for ends in extremes_of(estimate))
    variances = estimate.covariance.diagonal()
    standard = (values - mean) / np.sqrt(np.where(variances > 0, variances, 1))
    warnings = list(estimate.warnings)
    if estimate.rows < ROWS_PER_COLUMN * len(estimate.columns):
        warnings.append(
            f"{estimate.rows:,} rows are few for a baseline of {len(estimate.columns):,} columns, so only "
            f"gross faults will show against it. Give it {ROWS_PER_COLUMN} or more rows a column."
        )
    if estimate.epsilon > MUCH_TRIMMED:
        warnings.append(
            f"{estimate.epsilon:.1%} of the trusted rows lie far from the rest and were trimmed. Rows "
            "like them will be flagged. If they are a population of their own, name its column with --by."
        )
    return Baseline(
        columns=estimate.columns,
        mean=mean,
        covariance=estimate.covariance,
        rows=estimate.rows,
        epsilon=estimate.epsilon,
        named=rows.named,
        missing_shares=np.array([estimate.missing.get(name, 0) for name in estimate.columns]) / rows.size,
        kurtosis=np.nansum(standard**4, axis=0) / np.maximum(np.isfinite(standard).sum(0), 1),
        quantiles=own.quantiles,
        profile=own.profile,
        roles=estimate.roles,
        reference=fit_reference(values, column_roles, own, *extremes),
        empty_columns=tuple(name for name in rows.columns if name in estimate.left_out) + rows.excluded,
        chosen=options.columns is not None,
        warnings=tuple(warnings),
        left_out=estimate.left_out,
        variation=scanned.variation(values, having(column_roles, ANGLE)),
    )
