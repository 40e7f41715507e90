import json
import os
import signal

import numpy as np
import pytest
import zarr

import irstream
from tests.processes import command, finish, is_running, json_of, until

pytestmark = pytest.mark.slow


@pytest.fixture
def checkpoint(store, tmp_path):
    """The folder left by a run that was killed in its second pass."""
    store.hold_pass(2)
    with command("estimate", store.url, "--checkpoint", tmp_path / "checkpoint"):
        store.wait_for_reads()
    store.release()
    store.reads.clear()
    return tmp_path / "checkpoint"


def test_a_killed_run_resumes_with_the_pass_that_was_under_way(cli, store, checkpoint):
    assert json.loads(cli("estimate", store.url, "--checkpoint", checkpoint, "--json").out) == store.expected
    assert set(store.reads.values()) == {store.expected["passes"] - 1}
    assert not list(checkpoint.iterdir())


@pytest.mark.parametrize("change", ["data", "seed", "missing value", "damage"])
def test_a_checkpoint_for_something_else_is_never_used(cli, store, checkpoint, change):
    value = float(store.array[0, 0])
    flags, keywords = {
        "seed": (("--seed", 1), {"seed": 1}),
        "missing value": (("--missing-value", value), {"missing_values": [value]}),
    }.get(change, ((), {}))
    if change == "data":
        store.array[:1000] += 1
    if change == "damage":
        (file,) = checkpoint.iterdir()
        file.write_bytes(file.read_bytes().replace(b"A", b"B", 1))
    result = json.loads(cli("estimate", store.url, "--checkpoint", checkpoint, "--json", *flags).out)
    assert result == irstream.robust_mean(store.url, **keywords).to_dict()


def test_a_refusal_is_not_replayed_once_the_data_are_mended(cli, tmp_path):
    values = np.random.default_rng(0).standard_normal((200, 3))
    array = zarr.create_array(tmp_path / "gap.zarr", data=values)
    array[5, 1] = np.nan
    arguments = ("estimate", "gap.zarr", "--missing", "error", "--checkpoint", "checkpoint")
    assert [cli(*arguments).code for _ in range(2)] == [2, 2]
    array[5, 1] = 0.5
    assert cli(*arguments).code == 0


def test_a_killed_check_resumes_from_its_last_pass(cli, store, tmp_path):
    irstream.fit_baseline(store.array[:20_000]).save("baseline.json")
    arguments = ("check", store.url, "--baseline", "baseline.json", "--checkpoint", "checkpoint", "--json")
    expected = cli(*arguments)
    store.hold_pass(json.loads(expected.out)["estimate"]["passes"])
    with command(*arguments):
        store.wait_for_reads()
    store.release()
    store.reads.clear()
    assert cli(*arguments) == expected
    assert set(store.reads.values()) == {1}


def test_rows_appended_during_a_run_belong_to_the_next(store):
    store.hold_pass(1)
    with command("estimate", store.url, "--json") as run:
        store.wait_for_reads()
        store.array.append(np.full((1000, 2), 5, np.float32))
        store.release()
        assert json_of(run) == store.expected


def test_rows_rewritten_during_a_run_are_noticed(store, tmp_path):
    store.hold_pass(2)
    with command("estimate", store.url, "-o", tmp_path / "mean.json") as run:
        store.wait_for_reads()
        store.array[7, 1] = 0.5
        store.release()
        code, _, errors = finish(run)
    assert code == 3
    assert "rewritten" in errors
    assert not (tmp_path / "mean.json").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)
def test_stopping_a_run_leaves_no_worker(store, tmp_path, stop):
    store.hold_pass(1)
    with command("estimate", store.url, "--workers", 1, "-o", tmp_path / "mean.json") as run:
        store.wait_for_reads()
        workers = run.children(recursive=True)
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)  # Ctrl-C reaches the whole group
        ending = finish(run)
        until(lambda: not any(map(is_running, workers)))
    assert workers
    assert not (tmp_path / "mean.json").exists()
    if stop != signal.SIGKILL:
        assert ending == (128 + stop, "", "irstream: stopped.\n")


def test_ctrl_c_while_workers_start_prints_no_traceback(batches):
    with command("estimate", batches / "bad.csv", "--workers", 1) as run:
        workers = until(lambda: [one for one in run.children() if "spawn_main" in " ".join(one.cmdline())])
        os.killpg(run.pid, signal.SIGINT)
        assert finish(run) == (130, "", "irstream: stopped.\n")
        until(lambda: not any(map(is_running, workers)))
