"""The cluster batch job."""

from typing import Any

import irstream
from irstream.flows.artifacts import publish
from irstream.flows.declaring import Address, declare
from irstream.flows.stages import as_task, library_options, running
from irstream.present import summaries
from irstream.present.files import check_output, write_result


@declare("irstream-estimate")
def estimate_flow(
    data: Address,
    epsilon: float | str = "auto",
    *,
    baseline: Address | None = None,
    by: str | None = None,
    output: Address | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    checkpoint: Address | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Estimate the mean of the good rows.

    Args:
        data: The path or URL of the data.
        epsilon: The share of bad rows, "auto" or "lepski".
        baseline: The path or URL of a baseline.
        by: A column, to get one mean for each of its values.
        output: Where to write the result: a .json, .csv, .parquet or .zarr.
        scheduler: The address of the Dask cluster to join.
        workers: Without a scheduler, how many worker processes to start.
        checkpoint: The folder from which a retry resumes. By default, one in Prefect's home.
        options: Further keywords of `robust_mean`, such as `columns`.

    Returns:
        The `Estimate` or, with `by`, the table of `robust_mean_by`.
    """
    keywords = library_options(options)
    storage_options = keywords["storage_options"]
    if output is not None:
        check_output(output, [data, baseline], storage_options)
    with running(scheduler, workers, checkpoint):
        if by is None:
            result: Any = irstream.robust_mean(data, epsilon, baseline=baseline, **keywords)
        else:
            result = irstream.robust_mean_by(data, by, epsilon, baseline=baseline, **keywords)
    if output is not None:
        as_task("write", lambda: write_result(result, output, storage_options))
    publish("estimate", data, summaries.of_result(result))
    return result
