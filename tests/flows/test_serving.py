import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.processes import PATIENCE, command, is_running, python, reserved_port, until

pytestmark = pytest.mark.slow


def test_a_served_check_with_no_baseline_passes_a_clean_append_and_fails_a_bad_one(api, tmp_path):
    clean, bad = np.random.default_rng(0).standard_normal((2, 5000, 4))
    bad[:250, 2] += 300
    store = zarr.create_array(tmp_path / "live.zarr", shape=(0, 4), chunks=(1000, 4), dtype=float)
    store.append(clean)
    ours, log = {"deployments": {"name": {"any_": ["live-zarr"]}}}, tmp_path / "serve.log"

    def runs_in(*states):
        assert is_running(served), log.read_text()
        return api("flow_runs", **ours, flow_runs={"state": {"type": {"any_": states}}})

    flags = "--history runs --new-rows --every 5s --storage-option secret=hunter2"
    arguments = ("serve", "live.zarr", *flags.split())
    with (
        log.open("w") as file,
        command(*arguments, cwd=tmp_path, log=file, env={"PREFECT_RUNNER_POLL_FREQUENCY": "1"}) as served,
    ):
        first = until(lambda: runs_in("COMPLETED", "FAILED", "CRASHED"))[0]
        assert first["state_name"] == "Completed", log.read_text()
        store.append(bad)
        (failed,) = until(lambda: runs_in("FAILED", "CRASHED"))
        assert (failed["state_name"], failed["run_count"]) == ("CheckFailed", 1)
        assert "5,000 new rows" in failed["state"]["message"]
        served.send_signal(signal.SIGTERM)
        served.wait(PATIENCE)
    (deployment,) = api("deployments", **ours)
    assert not deployment["schedules"][0]["active"] or deployment["paused"]
    assert "hunter2" not in json.dumps([deployment, failed]) + log.read_text()
    logs = api("logs", logs={"flow_run_id": {"any_": [failed["id"]]}})
    for text in (log.read_text(), "\n".join(entry["message"] for entry in logs)):
        assert "contamination (fail): 5% of the rows (250) are bad" in text
        assert "Traceback" not in text
        assert "unexpected" not in text
    assert len(list((tmp_path / "runs").rglob("*.json"))) == 2


def test_tables_of_one_name_each_keep_their_deployment(api, batches, monkeypatch):
    from irstream.flows import serving

    monkeypatch.setattr(serving, "serve", lambda deployment, limit: deployment.apply())
    monkeypatch.setenv("IRSTREAM_STORAGE_OPTIONS", "{}")  # so that what serving sets is undone
    tables = [str(batches / site / "twin.zarr") for site in ("north", "south", "east", "west")]

    def serve(data, **given):
        serving.serve_check(every=3600, data=data, baseline=str(batches / "baseline.json"), **given)

    def served():
        found = api("deployments", deployments={"name": {"like_": "twin-zarr"}})
        return {one["name"]: one["parameters"]["data"] for one in found}

    with ThreadPoolExecutor() as pool:  # all at once, as when a machine starts
        for started in [pool.submit(copy_context().run, serve, data) for data in tables]:
            started.result()
    first = served()
    assert sorted(first.values()) == sorted(tables)
    assert "twin-zarr" in first
    for data in reversed(tables):
        serve(data, strict=True)
    assert served() == first
    serve(tables[0], variable="other")
    assert len(served()) == 5
    assert api("variables") == []


def test_the_check_script_makes_its_deployment(api, batches):
    script = Path(__file__).parents[2] / "flows/scheduled_check.py"
    with python(script, "good.csv", "baseline.json", "runs", cwd=batches):
        (deployment,) = until(lambda: api("deployments", deployments={"name": {"any_": ["new-rows"]}}))
    assert deployment["entrypoint"] == "irstream.flows.checking.check_flow"


def test_serve_names_a_server_that_it_cannot_reach(cli, batches):
    from prefect.settings import temporary_settings

    with reserved_port() as port, temporary_settings({"api.url": f"http://127.0.0.1:{port}/api"}):
        run = cli("serve", "good.csv", "--baseline", "baseline.json", "--every", "1h")
    assert run.code == 3
    assert f"127.0.0.1:{port}" in run.err
