"""What must hold in every format alike."""

import sys

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import irstream
from tests.formats.reading import opened, read
from tests.formats.samples import READERS, WRITERS

BAD = np.arange(5, 400, 40)


@pytest.fixture(scope="module")
def frame():
    """With few enough digits that every library writes them all."""
    random = np.random.default_rng(0)
    x, y = random.standard_normal((2, 400))
    x[BAD] += 60
    columns = {"count": random.binomial(400, 0.5, 400), "site": ["Zürich", 'a "b", c'] * 200}
    return pd.DataFrame(columns | {"x": x.round(6), "y": y.round(6)})


@pytest.fixture(scope="module")
def samples(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name, write in WRITERS.items():
        write(frame, folder / name)
    return folder


@pytest.fixture(scope="module")
def expected(frame):
    return irstream.robust_mean(frame)


@pytest.mark.parametrize("name", WRITERS)
def test_one_table_gives_one_estimate(samples, name, expected):
    estimate = irstream.robust_mean(samples / name)
    assert (estimate.columns, estimate.rows) == (expected.columns, 400)
    assert_allclose(estimate.mean, expected.mean, rtol=1e-9)
    assert_array_equal(np.flatnonzero(estimate.flags(samples / name)), BAD)


@pytest.mark.parametrize("name", READERS)
def test_clean_loses_nothing(samples, name, frame, tmp_path):
    outputs = tmp_path / f"kept-{name}", tmp_path / f"bad-{name}"
    irstream.clean(samples / name, *outputs)
    source, kept, bad = (READERS[name](path).sort_values("y") for path in (samples / name, *outputs))
    assert sorted(bad["irstream_row"]) == list(BAD)
    whole = pd.concat([kept, bad[kept.columns]]).sort_values("y")
    assert_frame_equal(whole.reset_index(drop=True), source.reset_index(drop=True), check_exact=True)
    assert_array_equal(read(outputs[0]), frame[["count", "x", "y"]].drop(BAD))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["delta", "iceberg"])
def test_workers_read_the_files_of_a_table_with_a_log(samples, name, frame, dask_cluster, small_blocks):
    with Client(dask_cluster, set_as_default=False) as client:
        blocks = client.gather([client.submit(block.load) for block in opened(samples / name).blocks])
    assert len(blocks) > 1
    assert_array_equal(np.concatenate([cells.values for cells in blocks]), frame[["count", "x", "y"]])


@pytest.mark.parametrize(
    ("name", "module", "command"),
    [
        ("delta", "deltalake", "pip install deltalake"),
        ("iceberg", "pyiceberg", "pip install pyiceberg"),
        ("t.nc4", "h5py", "pip install h5py"),
        ("t.nc", "netCDF4", "pip install netcdf4"),
        ("t.xlsx", "python_calamine", "pip install python-calamine"),
        ("t.xlsx", "openpyxl", "pip install openpyxl"),
    ],
)
def test_a_missing_library_gives_the_install_command(samples, name, module, command, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    arguments = ["estimate"] if name == "iceberg" else ["clean", "--output", "kept", "--quarantine", "bad"]
    result = cli(*arguments, samples / name)
    assert (result.code, command in " ".join(result.err.split())) == (2, True)
