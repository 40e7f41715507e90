"""`clean`: estimate, judge each row, write both outputs as drafts, and publish them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from irstream.cleaning.groups import split_groups
from irstream.cleaning.judging import split_rows
from irstream.engine.jobs import run_jobs
from irstream.estimate.mean import estimate_rows
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate, row_judge_of
from irstream.formats.opening import is_table, location_of, open_writer
from irstream.formats.writer import rewritten
from irstream.model.baseline import Baseline
from irstream.storage import Location, is_http
from irstream.storage.destination import checked_targets
from irstream.storage.drafts import drafting
from irstream.table.labels import NO_LABEL
from irstream.table.options import ReadOptions


@dataclass(frozen=True)
class Cleaned:
    """What `clean` wrote.

    Attributes:
        kept_rows: The number of rows in `output`.
        quarantined_rows: The number in `quarantine`: the estimate's flagged rows and its skipped ones.
        output: Where the kept rows are, without any secret of the URL.
        quarantine: Where the others are.
        estimate: The robust mean by which the rows were judged. With `by` there is none.
        by: The column that holds each row's group, if there is one.
        groups: Each group's `group` (its label as text), `rows`, `flagged_rows` and `skipped_rows`.
        warnings: What the user should know.
    """

    kept_rows: int
    quarantined_rows: int
    output: str
    quarantine: str
    estimate: Estimate | None = field(repr=False)
    by: str | None = None
    groups: list[dict[str, Any]] = field(default_factory=list, repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON types, as `irstream clean --json` prints it."""
        return vars(self) | {
            "estimate": self.estimate and self.estimate.to_dict(),
            "warnings": list(self.warnings),
        }


def clean(
    data: Any,
    output: Location,
    quarantine: Location,
    *,
    by: str | int | None = None,
    overwrite: bool = False,
    epsilon: float | str = "auto",
    baseline: Baseline | Location | None = None,
    covariance: Any = None,
    columns: Sequence[str | int] | None = None,
    roles: Mapping[str, str] | None = None,
    missing: str = "auto",
    seed: int = 0,
    **reading: Any,
) -> Cleaned:
    """Split a table into its good rows and the others, losing none.

    Each row goes to exactly one output, in order, with all its columns. The quarantine takes the flagged
    rows and those that lack a value, and adds `irstream_row` (the position in the input, from 0),
    `irstream_score` and `irstream_reason`. Neither output appears until both are written.

    Args:
        data: A path or URL, whose format the outputs take. Or data in memory: a frame is written as Parquet
            or CSV, by each output's extension, and an array as Zarr. Iceberg tables, `.npy` files and Dask
            collections are refused.
        output: The path or URL for the kept rows.
        quarantine: That for the others.
        by: A column. Each row is then judged among those with the same value there. By default, a grouped
            baseline's.
        overwrite: Replace outputs that exist. The input is never replaced.
        epsilon: As in `robust_mean`, like `baseline`, `covariance`, `roles`, `seed` and `**reading`.
        columns: The columns by which rows are judged. All columns are written.
        missing: For rows that lack a value: `"auto"` and `"skip"` quarantine them, `"keep"` judges them on
            the cells that they have, and `"error"` refuses them.

    Raises:
        IrstreamError: Also a `ValueError` where an argument is at fault, and an `OSError` where a write
            fails or the input is rewritten during the run.
    """
    options = ReadOptions(columns=columns, by=by, **reading)
    inputs = {"input": location_of(data), "baseline": location_of(baseline)}
    # The options of a web server would mean nothing to a bucket.
    for_outputs = None if is_http(inputs["input"] or "") else options.storage_options
    kept_at, quarantine_at = checked_targets(
        output, quarantine, inputs, for_outputs, overwrite=overwrite, is_table=is_table
    )
    request = Request.of(
        covariance,
        baseline,
        None,
        options.storage_options,
        roles,
        epsilon=epsilon,
        seed=seed,
        missing="skip" if missing == "auto" else missing,  # whoever reads the kept rows may not expect gaps
    )
    options = request.grouping(options)
    writer = open_writer(data, options, (kept_at, quarantine_at))
    rows = writer.rows
    # The inner draft is published first, so whoever waits for the kept rows finds the quarantine in place.
    with (
        drafting(kept_at, is_folder=writer.is_folder(kept_at)) as kept,
        drafting(quarantine_at, is_folder=writer.is_folder(quarantine_at)) as quarantined,
    ):
        fingerprints = writer.fingerprints()
        before = run_jobs("fingerprint", fingerprints, here=rows.in_memory)
        if options.by is None:
            estimate, groups = estimate_rows(rows, request, options)[0], list[dict[str, Any]]()
            split, _ = split_rows(rows, {NO_LABEL: row_judge_of(estimate)}, quarantined)
            warnings = estimate.warnings
        else:
            estimate, (split, groups, warnings) = None, split_groups(rows, request, options.by, quarantined)
        jobs = [job for draft in (kept, quarantined) for job in writer.jobs(draft, split)]
        run_jobs("writing", jobs, here=rows.in_memory)
        if run_jobs("confirming", fingerprints, here=rows.in_memory) != before:
            raise rewritten(rows.name)
        writer.check_unchanged()
        writer.finish(kept)
        writer.finish(quarantined)
    counts = split.count(False), split.count(True)
    return Cleaned(*counts, str(kept_at), str(quarantine_at), estimate, options.by, groups, warnings)
