"""The ETL stage."""

from typing import Any

import irstream
from irstream.flows.artifacts import publish
from irstream.flows.declaring import Address, declare
from irstream.flows.stages import library_options, running
from irstream.present import summaries


@declare("irstream-clean")
def clean_flow(
    data: Address,
    output: Address,
    quarantine: Address,
    *,
    baseline: Address | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    checkpoint: Address | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Split a table into kept and quarantined rows.

    Args:
        data: The path or URL of the data.
        output: Where to write the rows that are kept.
        quarantine: Where to write the others, with their row numbers, scores and reasons.
        baseline: The path or URL of a baseline.
        overwrite: Replace outputs that exist.
        scheduler: The address of the Dask cluster to join.
        workers: Without a scheduler, how many worker processes to start.
        checkpoint: The folder from which a retry resumes. By default, one in Prefect's home.
        options: Further keywords of `clean`, such as `epsilon` or `columns`.

    Returns:
        The result of `clean`.
    """
    keywords = library_options(options)
    with running(scheduler, workers, checkpoint):
        cleaned = irstream.clean(data, output, quarantine, baseline=baseline, overwrite=overwrite, **keywords)
    publish("clean", data, summaries.of_cleaned(cleaned, output, quarantine))
    return cleaned
