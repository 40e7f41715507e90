"""What each command does with its arguments. Those not named here are the library's own keywords."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

import irstream
from irstream.arrays import Floats
from irstream.cli.prefect_commands import demo, serve
from irstream.cli.terminal import show, showing_progress
from irstream.engine.checkpoint import checkpointing
from irstream.engine.cluster import on_cluster
from irstream.errors import InputError
from irstream.formats.opening import open_rows
from irstream.present import summaries
from irstream.present.files import as_dict, check_output, write_result
from irstream.storage import StorageOptions, redact
from irstream.storage.destination import check_destination, check_folder
from irstream.table.options import ReadOptions


def estimate(
    data: str, by: str | None = None, output: str | None = None, as_json: bool = False, **options: Any
) -> int:
    """`irstream estimate`."""
    storage_options, covariance = options["storage_options"], options.get("covariance")
    if output is not None:
        check_output(output, [data, options.get("baseline"), covariance], storage_options)
    if covariance not in (None, "isotropic"):
        options["covariance"] = _read_matrix(options["covariance"], storage_options)
    with _running(data, **options) as rest:
        result = (
            irstream.robust_mean(data, **rest) if by is None else irstream.robust_mean_by(data, by, **rest)
        )
    if output is not None:
        write_result(result, output, storage_options)
    show(summaries.of_result(result), lambda: as_dict(result), as_json)
    return 0


def baseline(data: str, output: str, as_json: bool = False, **options: Any) -> int:
    """`irstream baseline`."""
    check_destination(output, [data], options["storage_options"])
    with _running(data, **options) as rest:
        fitted = irstream.fit_baseline(data, **rest)
    fitted.save(output, options["storage_options"])
    content = {
        name: getattr(fitted, name)
        for name in ("columns", "rows", "epsilon", "roles", "left_out", "warnings", "by")
    }
    content["groups"] = [
        {"group": name, "rows": own.rows, "borrowed": own.borrowed} for name, own in fitted.groups.items()
    ]
    show(summaries.of_baseline(fitted, output), lambda: {"mean": fitted.mean.tolist(), **content}, as_json)
    return 0


def check(data: str, strict: bool = False, as_json: bool = False, **options: Any) -> int:
    """`irstream check`."""
    if "report" in options:
        check_destination(options["report"], [data, options.get("baseline")], options["storage_options"])
    with _running(data, **options) as rest:
        verdict = irstream.check(data, **rest)
    show(summaries.of_verdict(verdict, list(_next_steps(verdict, options))), verdict.to_dict, as_json)
    return int(summaries.fails(verdict, strict))


def accept(history: str, as_json: bool = False, storage_options: StorageOptions = None) -> int:
    """`irstream accept`."""
    summary = irstream.accept(history, storage_options=storage_options)
    show(
        summaries.Summary(
            ["Accepted the last run. Later checks take it as normal.", f"Its verdict was: {summary}"]
        ),
        lambda: {"accepted": summary},
        as_json,
    )
    return 0


def clean(data: str, output: str, quarantine: str, as_json: bool = False, **options: Any) -> int:
    """`irstream clean`."""
    with _running(data, **options) as rest:
        cleaned = irstream.clean(data, output, quarantine, **rest)
    show(summaries.of_cleaned(cleaned, output, quarantine), cleaned.to_dict, as_json)
    return 0


COMMANDS: dict[str, Callable[..., int]] = {
    command.__name__: command for command in (estimate, baseline, check, accept, clean, serve, demo)
}


@contextmanager
def _running(
    data: str,
    scheduler: str | None = None,
    workers: int | None = None,
    wait: float | None = None,
    checkpoint: str | None = None,
    **rest: Any,
) -> Iterator[dict[str, Any]]:
    """Set up what the cluster flags ask for, and give the other options."""
    if checkpoint is not None:
        check_folder(checkpoint, data)
    on_threads = scheduler is None and workers is None
    with (
        showing_progress(),
        nullcontext() if on_threads else on_cluster(scheduler, workers, wait),
        checkpointing(checkpoint),
    ):
        yield rest


def _next_steps(verdict: irstream.Verdict, options: dict[str, Any]) -> Iterator[str]:
    """Where to look after a check, and how to go on after one that failed."""
    bad_rows = summaries.bad_row_levels(verdict)
    flagged = (
        verdict.estimate.flagged_rows
        if verdict.estimate
        else any(one["flagged_rows"] for one in verdict.groups)
    )
    if bad_rows and flagged and "report" not in options:
        yield "A check with --report FILE.html also lists the worst rows."
    # Bad rows are no new normal, so only a change of the whole batch gets this advice.
    if verdict.status == "fail" and "fail" not in bad_rows:
        if options.get("baseline") is not None:
            yield "If this change is real, make a new baseline with `irstream baseline`."
        elif verdict.estimate or verdict.groups:
            history = shlex.quote(redact(options["history"]))
            yield f"If this change is real, make it the new normal: irstream accept --history {history}"


def _read_matrix(location: str, storage_options: StorageOptions) -> Floats:
    rows = open_rows(location, ReadOptions(storage_options=storage_options))
    if rows.size != len(rows.columns):
        raise InputError(
            f"--covariance takes a square matrix, and {rows.name} has {rows.size:,} rows of "
            f"{len(rows.columns):,} numbers. Give one row and one column for each column of the data."
        )
    return np.concatenate([block.load().values for block in rows.blocks])
