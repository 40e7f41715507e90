"""`fit_baseline`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from irstream.errors import InputError
from irstream.estimate.fitter import Fitter, with_fitter
from irstream.estimate.request import Request, ungrouped
from irstream.estimate.result import Estimate, judge_of
from irstream.estimate.sample import Sample
from irstream.estimate.scan import Scanned
from irstream.estimate.search import Caution
from irstream.formats.opening import open_rows
from irstream.model.baseline import QUANTILES, TAIL_SHARES, Baseline, distances
from irstream.model.profile import measure_profile

# The batch is trusted, so only gross errors go: clusters of a few per cent from 7 standard deviations
# out, and anything else from 30. Honest skew and second modes stay.
_TRUSTING = Caution(price=900.0, apart=50.0, most_cluster=0.04, far_apart=900.0)
_ROWS_PER_COLUMN = 10


def fit_baseline(
    data: Any,
    *,
    columns: Sequence[str | int] | None = None,
    missing: str = "skip",
    seed: int = 0,
    **reading: Any,
) -> Baseline:
    """Summarise a batch that you trust, of any size, for `robust_mean`, `check` and `clean`.

    A few grossly wrong rows in it are trimmed, and `Baseline.epsilon` says how many. Give it at least ten
    rows a column. The arguments are those of `robust_mean`.
    """
    options, request = ungrouped(columns=columns, **reading), Request.of(missing=missing, seed=seed)
    rows = open_rows(data, options)

    def work(fitter: Fitter) -> tuple[Estimate, Sample, Scanned]:
        sample, scanned = fitter.sample_and_scan(request.settings)
        return fitter.estimate(sample, request, _TRUSTING), sample, scanned

    estimate, sample, scanned = with_fitter(rows, options, rows, work)
    if estimate.rows < 2:
        raise InputError(f"{rows.name} has one complete row, which shows no variation. Give a larger batch.")
    if not np.isfinite(estimate.covariance).all():
        raise InputError(f"The values of {rows.name} are too large to square. Give them in larger units.")
    values = sample.values[~judge_of(estimate)(sample.values).flagged]
    variances = estimate.covariance.diagonal()
    standard = (values - estimate.mean) / np.sqrt(np.where(variances > 0, variances, 1))
    warnings = list(sample.warnings) + ([] if estimate.converged else ["The fit did not converge."])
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
        mean=estimate.mean,
        covariance=estimate.covariance,
        rows=estimate.rows,
        epsilon=estimate.epsilon,
        named=rows.named,
        missing_shares=np.array([estimate.missing.get(name, 0) for name in estimate.columns]) / rows.size,
        kurtosis=np.square(np.square(standard)).mean(0),
        quantiles=np.quantile(values, QUANTILES, axis=0).T.astype(float),
        tail=np.quantile(distances(values, estimate.mean, estimate.covariance), 1 - np.array(TAIL_SHARES)),
        profile=measure_profile(values, estimate.mean, estimate.covariance, estimate.rows),
        empty_columns=tuple(name for name in rows.columns if name in estimate.left_out) + rows.excluded,
        chosen=columns is not None,
        warnings=tuple(warnings),
        left_out=estimate.left_out,
        variation=scanned.variation(values),
    )
