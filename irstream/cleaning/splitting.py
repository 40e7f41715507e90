"""`clean`: estimate, mark the rows to set aside, write both outputs as drafts, and publish them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from irstream.cleaning.drafts import drafting
from irstream.cleaning.formats import open_writer
from irstream.cleaning.marks import mark_rows
from irstream.cleaning.targets import checked_targets
from irstream.engine.jobs import run_jobs
from irstream.errors import InputError
from irstream.estimate.mean import estimate_rows
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate, judge_of
from irstream.model.baseline import Baseline
from irstream.storage import Location
from irstream.table.options import ReadOptions


@dataclass(frozen=True)
class Cleaned:
    """What `clean` wrote.

    Attributes:
        kept_rows: The number of rows in `output`.
        quarantined_rows: The number in `quarantine`: the estimate's flagged rows and its skipped ones.
        output: Where the kept rows are, without any secret of the URL.
        quarantine: Where the others are.
        estimate: The robust mean by which the rows were judged.
    """

    kept_rows: int
    quarantined_rows: int
    output: str
    quarantine: str
    estimate: Estimate = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON types, as `irstream clean --json` prints it."""
        return vars(self) | {"estimate": self.estimate.to_dict()}


def clean(
    data: Any,
    output: Location,
    quarantine: Location,
    *,
    overwrite: bool = False,
    epsilon: float | str = "auto",
    baseline: Baseline | Location | None = None,
    covariance: Any = None,
    columns: Sequence[str | int] | None = None,
    missing: str = "skip",
    seed: int = 0,
    **reading: Any,
) -> Cleaned:
    """Split a table into its good rows and the others, losing none.

    Each row goes to exactly one output, in order, with all its columns. The quarantine takes the flagged
    rows and those that lack a value, and adds `irstream_row` (the position in the input, from 0),
    `irstream_score` and `irstream_reason`. Neither output appears until both are written.

    Args:
        data: A Zarr store, Parquet or CSV, whose format the outputs take. Or data in memory: a frame is
            written as Parquet or CSV, by each output's extension, and an array as Zarr.
        output: The path or URL for the kept rows.
        quarantine: That for the others.
        overwrite: Replace outputs that exist. The input is never replaced.
        epsilon: As in `robust_mean`, like `baseline`, `covariance`, `seed` and `**reading`.
        columns: The columns by which rows are judged. All columns are written.
        missing: `"skip"` quarantines rows that lack a value; `"error"` refuses them.

    Raises:
        IrstreamError: Also a `ValueError` where an argument is at fault, and an `OSError` where a write
            fails or the input is rewritten during the run.
    """
    options = ReadOptions(columns=columns, **reading)
    if options.by is not None:
        raise InputError("clean judges all rows as one population. Clean each group's rows on their own.")
    kept_at, quarantine_at = checked_targets(
        output, quarantine, data, baseline, options.storage_options, overwrite=overwrite
    )
    request = Request.of(
        covariance, baseline, None, options.storage_options, epsilon=epsilon, missing=missing, seed=seed
    )
    writer = open_writer(data, options, (kept_at, quarantine_at))
    rows = writer.rows
    # The inner draft is published first, so whoever waits for the kept rows finds the quarantine in place.
    with (
        drafting(kept_at, is_folder=writer.is_folder(kept_at)) as kept,
        drafting(quarantine_at, is_folder=writer.is_folder(quarantine_at)) as set_aside,
    ):
        check_unchanged = writer.watch()
        estimate = estimate_rows(rows, request, options)[0]
        marks = mark_rows(rows, judge_of(estimate), set_aside)
        jobs = [job for draft in (kept, set_aside) for job in writer.jobs(draft, marks)]
        run_jobs("writing", jobs, here=rows.in_memory)
        check_unchanged()
        writer.finish(kept)
        writer.finish(set_aside)
    return Cleaned(marks.count(False), marks.count(True), str(kept_at), str(quarantine_at), estimate)
