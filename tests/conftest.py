import atexit
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.processes import (
    QUIET_PREFECT,
    dask_scheduler,
    dask_worker,
    prefect_server_in,
    until,
)

# Prefect reads these as it is imported. Tests never meet the developer's own server, database or secrets.
for name in [
    name for name in os.environ if name.startswith("PREFECT_") or name == "IRSTREAM_STORAGE_OPTIONS"
]:
    del os.environ[name]
os.environ.update(QUIET_PREFECT, PREFECT_HOME=tempfile.mkdtemp(prefix="irstream-prefect-"))
# Tests start many processes. Each would otherwise compile Prefect, Dask and pandas anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# A shell starts a background job with Ctrl-C ignored, and tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A Prefect server is slow to start, so the tests that need one share a process."""
    for item in items:
        if "prefect_server" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("prefect"))


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets named by IRSTREAM_TEST_DATA. Tests that need it are skipped without."""
    folder = os.environ.get("IRSTREAM_TEST_DATA")
    if not folder:
        pytest.skip("IRSTREAM_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `irstream` in this process and in the test's folder. Gives `code`, `out` and `err`."""
    from irstream.cli import main

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as end:
            code = end.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def batches(tmp_path):
    """Writes trusted.csv, good.csv, bad.csv (60 of 2,000 rows wrong in `b`) and baseline.json."""
    import pandas as pd

    import irstream

    tables = np.random.default_rng(0).standard_normal((3, 2000, 3))
    tables[2, :60, 1] += 40
    for name, values in zip(("trusted", "good", "bad"), tables, strict=True):
        pd.DataFrame(values, columns=list("abc")).to_csv(tmp_path / f"{name}.csv", index=False)
    irstream.fit_baseline(tmp_path / "trusted.csv").save(tmp_path / "baseline.json")
    return tmp_path


@pytest.fixture(scope="session")
def dask_cluster(tmp_path_factory):
    """The address of a `dask scheduler` with two `dask worker` processes."""
    from distributed import Client

    with (
        dask_scheduler(tmp_path_factory.mktemp("dask")) as (_, address),
        dask_worker(address),
        dask_worker(address),
    ):
        with Client(address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == 2)
        yield address


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The API address of the one `prefect server start` of a test run."""
    with prefect_server_in(tmp_path_factory.mktemp("prefect")) as address:
        yield address
