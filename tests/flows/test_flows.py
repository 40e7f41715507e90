import json
from contextlib import contextmanager
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import zarr
from markdown_it import MarkdownIt
from numpy.testing import assert_array_equal

import irstream
from irstream.engine import cluster, reader
from irstream.errors import InputError, PermanentStorageError, StorageError
from irstream.flows import CheckFailed, check_flow, clean_flow, estimate_flow, stages
from tests.processes import finish, python, until
from tests.shops import scale_prices, shops

pytestmark = pytest.mark.slow
SCRIPTS = Path(__file__).parents[2] / "flows"


def of_run(state):
    return {"flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}}}


def fail_reads(monkeypatch, errors):
    """The next reads raise these errors, or work where there is None. Gives the labels of all reads."""
    labels, pending, read = [], iter(errors), reader.reduce_blocks

    def failing(rows, statistic):
        labels.append(statistic.label)
        if error := next(pending, None):
            raise error
        return read(rows, statistic)

    monkeypatch.setattr(reader, "reduce_blocks", failing)
    monkeypatch.setattr(stages, "RETRY_SECONDS", [0.01, 0.01])
    return labels


@pytest.fixture
def store(tmp_path):
    values = np.random.default_rng(0).standard_normal((100_000, 3))
    values[-4000:] += 20
    zarr.create_array(tmp_path / "t.zarr", data=values)
    return tmp_path / "t.zarr"


def test_each_stage_is_a_task_and_the_result_is_the_librarys(api, dask_cluster, store, tmp_path):
    state = estimate_flow(store, output=tmp_path / "mean.json", scheduler=dask_cluster, return_state=True)
    expected = irstream.robust_mean(store)
    assert state.result().to_dict() == json.loads((tmp_path / "mean.json").read_text()) == expected.to_dict()
    assert state.result().flags(store).sum().compute() == 4000
    wanted = {"sample", "geometric median", "solve", "weights", "write"}
    until(lambda: wanted <= {task["name"].rpartition("-")[0] for task in api("task_runs", **of_run(state))})
    assert "About 4% of these rows are bad" in api("artifacts", **of_run(state))[0]["data"]


def test_a_passing_fault_is_retried(api, dask_cluster, store, monkeypatch):
    expected = irstream.robust_mean(store)
    reads = fail_reads(monkeypatch, [StorageError("busy")])
    assert_array_equal(estimate_flow(store, scheduler=dask_cluster).mean, expected.mean)
    assert reads[:2] == ["sample", "sample"]


@pytest.mark.parametrize("kind", [InputError, PermanentStorageError])
def test_a_lasting_fault_is_not_retried(api, dask_cluster, store, monkeypatch, kind):
    reads = fail_reads(monkeypatch, [kind("no")])
    with pytest.raises(kind):
        estimate_flow(store, scheduler=dask_cluster)
    assert reads == ["sample"]


def test_a_retry_of_the_flow_resumes(api, dask_cluster, store, monkeypatch):
    expected = irstream.robust_mean(store)
    reads = fail_reads(monkeypatch, [None, PermanentStorageError("no")])
    assert_array_equal(
        estimate_flow.with_options(retries=1)(store, scheduler=dask_cluster).mean, expected.mean
    )
    assert reads[:3] == ["sample", "weights", "weights"]


def test_a_failed_check_is_a_failed_run_and_an_event_and_is_not_retried(api, dask_cluster, batches):
    data = batches / "bad.csv"
    flow = check_flow.with_options(retries=2)
    state = flow(data, batches / "baseline.json", scheduler=dask_cluster, return_state=True)
    (run,) = api("flow_runs", **of_run(state))
    assert (run["state_type"], run["state_name"], run["run_count"]) == ("FAILED", "CheckFailed", 1)
    about_data = {"resource": {"id": [f"irstream.data.{data}"]}}
    (event,) = until(lambda: api("events", filter=about_data)["events"])
    assert (event["event"], event["payload"]["findings"][0]["columns"]) == ("irstream.check.fail", ["b"])


def test_a_warning_fails_only_a_strict_check(api, dask_cluster, batches):
    arguments = (batches / "bad.csv", batches / "baseline.json")
    keywords = {"levels": {"contamination": (0.01, None)}, "scheduler": dask_cluster}
    assert check_flow(*arguments, **keywords).status == "warn"
    with pytest.raises(CheckFailed) as failure:
        check_flow(*arguments, **keywords, strict=True)
    assert failure.value.verdict.status == "warn"


def test_the_server_gets_no_secret_and_no_markup(api, dask_cluster):
    names = ["<script>alert(1)</script>", "[a](https://example.org)", "a|b", "**c**", "![d](e)"]
    table = pd.DataFrame(np.random.default_rng(0).random((50, 5)), columns=names).assign(g="`x`")
    data = "memory://me:hunter2@flows/t.csv"
    fsspec.filesystem("memory").pipe_file(data, table.to_csv(index=False).encode())
    options = {"storage_options": {"secret": "hunter2"}}
    flow = estimate_flow.with_options(name="renamed")
    state = flow(data, by="g", scheduler=dask_cluster, options=options, return_state=True)
    assert len(state.result()) == 5
    run = of_run(state)
    logs = until(lambda: api("logs", logs={"flow_run_id": run["flow_runs"]["id"]}))
    (artifact,) = api("artifacts", **run)
    assert "hunter2" not in json.dumps([api("flow_runs", **run), api("task_runs", **run), logs, artifact])
    page = MarkdownIt("commonmark").enable("table").render(artifact["data"])
    assert not any(tag in page for tag in ("<script", "<a ", "<img", "<code", "<strong>c"))
    assert all(f"<td>{name}</td>" in page for name in names[1:])


def test_groups_are_checked_and_cleaned_on_the_cluster(api, dask_cluster, tmp_path):
    batch, data = shops([300, 300, 70_000, 5]), tmp_path / "shops.parquet"
    scale_prices(batch, "s0", 30, 100)
    batch.to_parquet(data)
    with pytest.raises(CheckFailed, match="in shop 's0'"):
        check_flow(data, by="shop", history=tmp_path / "runs", scheduler=dask_cluster)
    outputs = tmp_path / "kept.parquet", tmp_path / "bad.parquet"
    assert clean_flow(data, *outputs, by="shop", scheduler=dask_cluster).groups[0]["flagged_rows"] == 30


def test_clean_runs_on_the_cluster(api, dask_cluster, store, tmp_path):
    cleaned = clean_flow(store, tmp_path / "kept.zarr", tmp_path / "aside.zarr", scheduler=dask_cluster)
    assert cleaned.quarantined_rows == 4000
    assert_array_equal(zarr.open_array(tmp_path / "kept.zarr", mode="r"), zarr.open_array(store)[:-4000])


def test_workers_are_started_only_for_a_large_table(api, store, tmp_path, monkeypatch, capfd):
    clients, start = [], cluster._started

    @contextmanager
    def watched(workers):
        with start(1) as client:
            clients.append(client)
            yield client
            assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0

    monkeypatch.setattr(cluster, "_started", watched)
    small = clean_flow(store, tmp_path / "a.zarr", tmp_path / "b.zarr")
    assert not clients
    monkeypatch.setattr(cluster, "_CELLS_WORTH_WORKERS", 100_000)
    large = clean_flow(store, tmp_path / "c.zarr", tmp_path / "d.zarr")
    assert [client.status for client in clients] == ["closed"]
    assert large.estimate.to_dict() == small.estimate.to_dict()
    assert "distributed" not in capfd.readouterr().err


def test_the_batch_script_writes_its_result(api, dask_cluster, store, tmp_path):
    with python(SCRIPTS / "batch_job.py", store, tmp_path / "mean.csv", dask_cluster) as script:
        assert finish(script)[0] == 0
    assert pd.read_csv(tmp_path / "mean.csv")["flagged_rows"][0] == 4000


def test_the_etl_script_runs_quietly(api, batches):
    with python(SCRIPTS / "etl_stage.py", "bad.csv", "kept.csv", "aside.csv", cwd=batches) as script:
        code, output, errors = finish(script)
    assert (code, output) == (0, "1,940 rows are ready in kept.csv\n")
    assert "distributed" not in errors


def test_exclude_roles_and_missing_reach_every_flow(api, tmp_path):
    table, data = shops([200]).assign(till=np.arange(200.0) % 7), tmp_path / "t.csv"
    table.loc[:3, "weight"] = np.nan
    table.to_csv(data, index=False)
    options = {"exclude": ["price"], "roles": {"till": "identifier"}}
    keeping, outputs = options | {"missing": "keep"}, (tmp_path / "kept.csv", tmp_path / "bad.csv")
    for estimate in (
        estimate_flow(data, options=keeping),
        clean_flow(data, *outputs, options=keeping).estimate,
        check_flow(data, history=tmp_path / "runs", options=options).estimate,
    ):
        assert (estimate.roles, estimate.rows) == ({"weight": "measurement", "till": "identifier"}, 200)
