"""`fit_baseline`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from irstream.errors import InputError
from irstream.estimate.fitter import Fitter, with_fitter
from irstream.estimate.request import Request, ungrouped
from irstream.estimate.result import Estimate, extremes_of, judge_of
from irstream.estimate.sample import Sample
from irstream.estimate.scan import Scanned
from irstream.formats.opening import open_rows
from irstream.model.baseline import Baseline
from irstream.model.reference import copy_share_of, fit_reference, measure_shape
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_ROWS_PER_COLUMN = 10


def fit_baseline(
    data: Any,
    *,
    columns: Sequence[str | int] | None = None,
    roles: Mapping[str, str] | None = None,
    missing: str = "auto",
    seed: int = 0,
    **reading: Any,
) -> Baseline:
    """Summarise a batch that you trust, of any size, for `robust_mean`, `check` and `clean`.

    What it holds is taken as normal. Only errors that are both gross and rare are trimmed,
    and `Baseline.epsilon` says how many. Give it at least ten
    rows a column. The arguments are those of `robust_mean`.
    """
    options, request = (
        ungrouped(columns=columns, **reading),
        Request.of(roles=roles, missing=missing, seed=seed, trusted=True),
    )
    return baseline_of(open_rows(data, options), request, options)


def baseline_of(rows: Rows, request: Request, options: ReadOptions) -> Baseline:
    """That of opened rows, as one population."""

    def work(fitter: Fitter) -> tuple[Estimate, Sample, Scanned]:
        sample, scanned = fitter.sample_and_scan(request.settings)
        return fitter.estimate(sample, request), sample, scanned

    estimate, sample, scanned = with_fitter(rows, options, rows, work)
    if estimate.rows < 2:
        raise InputError(f"{rows.name} has one row to use, which shows no variation. Give a larger batch.")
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
    if estimate.rows < _ROWS_PER_COLUMN * len(estimate.columns):
        warnings.append(
            f"{estimate.rows:,} rows are few for a baseline of {len(estimate.columns):,} columns, so only "
            f"gross faults will show against it. Give it {_ROWS_PER_COLUMN} or more rows a column."
        )
    if estimate.epsilon > 0.01:
        warnings.append(
            f"{estimate.epsilon:.1%} of the trusted rows lie far from the rest and were trimmed. Rows "
            "like them will be flagged. If they are a population of their own, give each its own baseline."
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
        variation=scanned.variation(values),
    )
