import json
import signal

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, Security

import irstream
from irstream.engine import cluster
from irstream.formats.opening import open_rows
from irstream.table import sizes
from tests.processes import command, dask_scheduler, dask_worker, finish, json_of, reserved_port

pytestmark = pytest.mark.slow


def test_workers_that_die_and_join_during_a_pass_change_no_bit(store, tmp_path):
    store.hold_pass(2)
    with (
        dask_scheduler(tmp_path) as (_, address),
        dask_worker(address) as doomed,
        dask_worker(address),
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(2)
        with command("estimate", store.url, "--scheduler", address, "--json") as run:
            store.wait_for_reads(2)  # each worker has one thread, so both are now within a block
            doomed.kill()
            with dask_worker(address):
                store.wait_for_reads(3)
                store.release()
                assert json_of(run) == store.expected


@pytest.mark.parametrize("fault", ["scheduler dies", "scheduler hangs", "last worker dies"])
def test_losing_the_cluster_during_a_pass_ends_the_run(store, tmp_path, fault):
    store.hold_pass(1)
    with (
        dask_scheduler(tmp_path) as (scheduler, address),
        dask_worker(address) as worker,
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1)
        client.close()
        with command("estimate", store.url, "--scheduler", address, "--wait", 4) as run:
            store.wait_for_reads()
            victim = worker if "worker" in fault else scheduler
            victim.send_signal(signal.SIGSTOP if "hangs" in fault else signal.SIGKILL)
            code, output, errors = finish(run)
    assert (code, output, errors.count("\n")) == (3, "", 1), errors
    assert address in errors


def test_a_scheduler_that_is_not_there_is_named(cli, batches):
    with reserved_port() as port:
        run = cli("estimate", "bad.csv", "--scheduler", f"tcp://127.0.0.1:{port}", "--wait", 1)
    assert run.code == 3
    assert f"Cannot reach the Dask scheduler at tcp://127.0.0.1:{port}" in run.err


def test_a_scheduler_without_workers_is_named(cli, batches):
    with dask_scheduler(batches) as (_, address):
        run = cli("check", "bad.csv", "--baseline", "baseline.json", "--scheduler", address, "--wait", 3)
    assert run.code == 3
    assert f"No workers at the Dask scheduler at {address}" in run.err


def test_workers_of_another_release_are_refused(cli, batches, dask_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    run = cli("estimate", "bad.csv", "--scheduler", dask_cluster)
    assert run.code == 3
    assert "same version" in run.err


def test_dasks_tls_settings_are_honoured(store, tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_client_cert)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    files = {"CA_FILE": "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        files |= {f"{role}__CERT": "cert.pem", f"{role}__KEY": "key.pem"}
    env = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(tmp_path / file) for name, file in files.items()}
    with dask_scheduler(tmp_path, "--protocol", "tls", env=env) as (_, address), dask_worker(address, env):
        assert address.startswith("tls://")
        with command("estimate", store.url, "--scheduler", address, "--json", env=env) as run:
            assert json_of(run) == store.expected
        with command("estimate", store.url, "--scheduler", address, "--wait", 2) as run:
            code, _, errors = finish(run)
    assert (code, errors.count("\n")) == (3, 1), errors
    assert "TLS" in errors


def test_a_large_csv_and_its_groups_run_on_a_cluster(cli, tmp_path, dask_cluster, monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2**14)
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((20_000, 3)), columns=list("abc"))
    table.assign(g=np.arange(20_000) % 5).to_csv("t.csv", index=False)
    assert not open_rows("t.csv").in_memory
    for flags in ((), ("--by", "g")):
        here = cli("estimate", "t.csv", "--json", *flags)
        there = cli("estimate", "t.csv", "--json", *flags, "--scheduler", dask_cluster)
        assert json.loads(there.out) == json.loads(here.out)


def test_a_local_cluster_listens_on_loopback_only(store):
    with cluster.on_cluster(None, 1):
        assert irstream.robust_mean(store.url).to_dict() == store.expected
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [one for member in family for one in member.net_connections() if one.status == "LISTEN"]
    assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
