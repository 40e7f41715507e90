"""`robust_mean`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from irstream.estimate.fitter import Fitter, with_fitter
from irstream.estimate.request import Request, ungrouped
from irstream.estimate.result import Estimate
from irstream.estimate.sample import Sample
from irstream.estimate.wide.fit import estimate_wide, is_wide
from irstream.formats.opening import open_rows
from irstream.model.baseline import Baseline
from irstream.solvers import sdp
from irstream.storage import Location
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows


def robust_mean(
    data: Any,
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
) -> Estimate:
    """The mean of the good rows of a table in which some rows are wrong.

    With the data alone, far rows that may be a long tail or a second population are kept, and counted as
    doubtful. A baseline, or a given `epsilon`, settles them. It runs on the current Dask client if there is
    one, else on local threads. With the data alone it takes up to a million columns, and otherwise 8,192.

    `scale="none", two_sided=False` is exactly the estimator of Dalalyan and Minasyan. Their guarantee needs
    sub-Gaussian good rows and a share of bad ones below 0.276; from there on it gives the geometric median.

    Args:
        data: The path or URL of a table in any format that irstream reads, an array (NumPy, Dask, Zarr or
            xarray), a data frame or an Arrow stream.
        epsilon: The share of bad rows (ε in the paper). `"auto"` estimates it. A number below 0.5 is the most
            that may be trimmed, and 0 gives the plain mean. `"lepski"` is the paper's adaptive rule.
        covariance: That of the good rows (Σ in the paper), or `"isotropic"` for an unknown multiple of I.
        baseline: A `Baseline` of trusted rows, or the path of one. It gives the covariance, and lets skew be
            told from bad rows.
        scale: `"auto"` whitens by the covariance if known, else scales each column. `"none"` does neither.
        two_sided: Also look for variance that is missing, as from copied or stuck rows. By default on where
            a covariance matrix or a baseline allows it.
        solver: `"dual"`, or `"sdp"` for the paper's semidefinite program, on small data only.
        iterations: Make exactly this many reweighting steps.
        tol: The relative duality gap at which a solve is done. By default, the statistical error's level.
        columns: The names or positions of the columns to use. By default, all numeric ones.
        roles: For any column, "measurement", "identifier", "code" or "angle". The others' are inferred.
        missing: For rows that lack a value: `"keep"` uses the cells that they have, `"skip"` leaves them out
            and `"error"` refuses them. `"auto"` skips them while they are under 5% of the rows, else keeps.
        seed: Chooses the sample on which large data are first solved.
        **reading: How to read the data: `exclude`, `variable`, `dimension`, `missing_values`, `keep_zeros`,
            `sheet`, `delimiter`, `decimal`, `encoding`, `header`, `skip_lines` and `storage_options`.

    Raises:
        IrstreamError: Also a `ValueError` or `FileNotFoundError` where the input is at fault.

    Example:
        >>> import irstream, numpy as np
        >>> rows = np.random.default_rng(0).standard_normal((10_000, 5))
        >>> rows[:500] += 50
        >>> estimate = irstream.robust_mean(rows)
        >>> round(estimate.epsilon, 2), bool(abs(estimate.mean).max() < 0.05)
        (0.05, True)
    """
    options = ungrouped(columns=columns, **reading)
    request = Request.of(
        covariance,
        baseline,
        two_sided,
        options.storage_options,
        epsilon=epsilon,
        scale=scale,
        solver=solver,
        iterations=iterations,
        tol=tol,
        roles=roles,
        missing=missing,
        seed=seed,
    )
    return estimate_rows(open_rows(data, options), request, options)[0]


def estimate_rows(
    rows: Rows,
    request: Request,
    options: ReadOptions = ReadOptions(),  # noqa: B008
) -> tuple[Estimate, Sample]:
    """The estimate of opened rows, and the sample that it started from."""
    request, used = request.bind(rows)
    settings = request.settings
    if settings.solver == "sdp" and used.size > 10 * sdp.MOST_ROWS:  # hopeless, whatever is skipped
        sdp.check_size(used.size, len(used.columns))

    if is_wide(request, used):
        return estimate_wide(rows, options, used, settings)

    def work(fitter: Fitter) -> tuple[Estimate, Sample]:
        sample = fitter.sample(settings)
        return fitter.estimate(sample, request), sample

    return with_fitter(rows, options, used, work)
