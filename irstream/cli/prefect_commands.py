"""The two commands that need Prefect, which reads its settings from the environment as it is imported."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from irstream.arrays import Floats
from irstream.cli.terminal import show
from irstream.engine.cluster import check_cluster, on_cluster
from irstream.errors import InputError
from irstream.present import summaries
from irstream.storage.scratch import scratch_folder

_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_COLUMNS, _CHUNK_ROWS, _BAD_SHARE = 20, 50_000, 0.05  # of the demo's store


def serve(wait: float | None = None, **given: Any) -> int:
    """`irstream serve`."""
    _set_up_prefect(wait)
    from irstream.flows.serving import serve_check

    serve_check(**given)
    return 0


def demo(
    rows: int = 500_000,
    scheduler: str | None = None,
    workers: int | None = None,
    wait: float | None = None,
    checkpoint: str | None = None,
    as_json: bool = False,
    storage_options: object = None,
) -> int:
    """`irstream demo`."""
    if not 1000 <= rows <= 10**9:
        raise InputError(f"--rows takes a whole number from 1000 to a billion, not {rows}.")
    check_cluster(scheduler, workers)
    with scratch_folder() as scratch:
        folder = Path(tempfile.mkdtemp(prefix="irstream-demo-", dir=scratch))
    # Registered before Prefect's handlers, so that it runs after they have stopped the temporary server.
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _keep_prefect_in(folder)
    _set_up_prefect(wait)
    print(f"Writing a Zarr store of {rows:,} rows and {_COLUMNS} columns, 5% of them bad.", file=sys.stderr)
    truth, oracle = _write_store(folder / "demo.zarr", rows)
    print("Running the Prefect flow on Dask. Prefect takes some seconds to start.\n", file=sys.stderr)
    from irstream.flows import estimate_flow

    with on_cluster(scheduler, workers):  # left to itself, the flow would use threads for so few rows
        estimate = estimate_flow(folder / "demo.zarr", checkpoint=checkpoint)
    means = {"plain_mean": estimate.plain_mean, "irstream": estimate.mean, "good_rows_alone": oracle}
    errors = {name: float(np.linalg.norm(mean - truth)) for name, mean in means.items()}
    table = [("estimate", "error"), *((name.replace("_", " "), f"{e:.4f}") for name, e in errors.items())]
    note = "The error is the distance from the true mean. The last line needs to be told which rows are bad."
    summary = summaries.Summary(summaries.of_result(estimate).lead, table, [note], estimate.warnings)
    show(summary, lambda: {"errors": errors, "estimate": estimate.to_dict()}, as_json)
    return 0


def _set_up_prefect(wait: float | None) -> None:
    for name, value in _NO_TELEMETRY.items():
        os.environ.setdefault(name, value)
    if wait is not None:  # through the environment, it reaches the process of every served run
        import dask

        os.environ["DASK_IRSTREAM__WAIT"] = str(wait)
        dask.config.refresh()


def _keep_prefect_in(folder: Path) -> None:
    """The demo leaves no trace in the user's own Prefect database, and needs none of their settings."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=str(folder / "prefect"),
        PREFECT_SERVER_EPHEMERAL_ENABLED="true",
        PREFECT_LOGGING_LEVEL="CRITICAL",
        PREFECT_SERVER_LOGGING_LEVEL="CRITICAL",
    )


def _write_store(path: Path, rows: int) -> tuple[Floats, Floats]:
    """Gives the true mean and that of the good rows. The bad rows come last, as after a faulty release."""
    import zarr

    generator, good = np.random.default_rng(0), rows - round(_BAD_SHARE * rows)
    truth, total = generator.uniform(10, 100, _COLUMNS), np.zeros(_COLUMNS)
    store = zarr.create_array(path, shape=(rows, _COLUMNS), chunks=(_CHUNK_ROWS, _COLUMNS), dtype="float32")
    for start in range(0, rows, _CHUNK_ROWS):
        values = truth + generator.standard_normal((min(_CHUNK_ROWS, rows - start), _COLUMNS))
        sound, bad = np.split(values, [max(good - start, 0)])
        bad += generator.uniform(4, 10, bad.shape)
        total += sound.sum(0)
        store[start : start + len(values)] = values
    return truth, total / good
