"""The ETL stage."""

from contextlib import suppress
from functools import partial
from typing import Any

import irstream
from irstream import storage
from irstream.documents import short_hash
from irstream.errors import StorageError
from irstream.flows.artifacts import publish
from irstream.flows.attempts import Attempt
from irstream.flows.declaring import Address, declare
from irstream.flows.stages import library_options, running
from irstream.present import summaries
from irstream.storage import StorageOptions, absolute


@declare("irstream-clean")
def clean_flow(
    data: Address,
    output: Address,
    quarantine: Address,
    *,
    by: str | None = None,
    baseline: Address | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    checkpoint: Address | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Split a table into kept and quarantined rows.

    When this run or one above it is retried, it replaces its own outputs, if nobody has changed them since.

    Args:
        data: The path or URL of the data.
        output: Where to write the rows that are kept.
        quarantine: Where to write the others, with their row numbers, scores and reasons.
        by: A column, to judge each of its groups apart. By default, a grouped baseline's.
        baseline: The path or URL of a baseline.
        overwrite: Replace outputs that exist.
        scheduler: The address of the Dask cluster to join.
        workers: Without a scheduler, how many worker processes to start.
        checkpoint: The folder from which a retry resumes. By default, one in Prefect's home.
        options: Further keywords of `clean`, such as `epsilon` or `columns`.

    Returns:
        The result of `clean`.
    """
    keywords = library_options({"by": by, **(options or {})})
    places = [absolute(output), absolute(quarantine)]
    attempt = None if overwrite else Attempt("clean", *places)
    versions = partial(_versions, places, None if storage.is_http(data) else keywords["storage_options"])
    if attempt and (written := attempt.recall()):
        overwrite = all(now in (None, then) for now, then in zip(versions(), written, strict=True))
    with running(scheduler, workers, checkpoint):
        cleaned = irstream.clean(data, output, quarantine, baseline=baseline, overwrite=overwrite, **keywords)
        if attempt:
            with suppress(StorageError):  # outputs that cannot be listed are whole all the same
                attempt.note(versions())
    publish("clean", data, summaries.of_cleaned(cleaned, output, quarantine))
    return cleaned


def _versions(places: list[str], options: StorageOptions) -> list[str | None]:
    """For each file or folder, a text that changes when anything in it is written. None if it is empty."""
    versions = []
    for place in places:
        filesystem, path = storage.locate(place, options)
        files = storage.retrying(partial(filesystem.find, path, detail=True), place, options)
        listed = repr(sorted((name, storage.version_of(details)) for name, details in files.items()))
        versions.append(short_hash(listed) if files else None)
    return versions
