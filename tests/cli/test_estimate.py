import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import irstream


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_is_the_librarys_result_and_nothing_else(cli, batches):
    run = cli("estimate", "bad.csv", "--json")
    assert (run.code, run.err) == (0, "")
    assert strict(run.out) == irstream.robust_mean("bad.csv").to_dict()


def test_the_summary_tells_the_share_and_both_means(cli, batches):
    out, estimate = cli("estimate", "bad.csv").out, irstream.robust_mean("bad.csv")
    assert "About 3% of these rows are bad: 60 of 2,000." in out
    line = next(line.split() for line in out.splitlines() if line.startswith("  b "))
    assert_allclose(np.array(line[1:], float), [estimate.mean[1], estimate.plain_mean[1]], rtol=1e-5)


def test_skipped_rows_and_columns_left_out_are_listed(cli, tmp_path):
    (tmp_path / "t.csv").write_text(
        "a,b,city\n" + "1,2,Oslo\n2,3,Rome\n" * 9 + "-9.9e3,3,Bern\n4,,Riga\n5,,Bonn\n"
    )
    out = cli("estimate", "t.csv", "--missing-value", "-9.9e3", "--missing", "skip").out
    assert "Skipped 3 rows for missing values in: b (2), a (1)." in out
    assert "Left out (text): city." in out
    assert "Left out (text): city." in cli("baseline", "t.csv", "-o", "b.json").out


def test_a_solve_that_did_not_converge_says_so_on_standard_error(cli, batches):
    run = cli("estimate", "good.csv", "--epsilon", "20%", "--scale", "none", "--tol", "1e-300", "--json")
    assert run.code == 0
    assert not strict(run.out)["converged"]
    assert "converge" in run.err


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--epsilon 5% --columns c,b", {"epsilon": 0.05, "columns": ["c", "b"]}),
        ("--epsilon lepski --columns 1 --columns a", {"epsilon": "lepski", "columns": [1, "a"]}),
        ("--baseline baseline.json --no-two-sided", {"baseline": "baseline.json", "two_sided": False}),
        ("--covariance isotropic", {"covariance": "isotropic"}),
        ("--covariance matrix.npy", {"covariance": np.diag([1.0, 900, 1])}),
        ("--covariance matrix.csv", {"covariance": np.diag([1.0, 900, 1])}),
        ("--epsilon .1 --scale none --iterations 1", {"epsilon": 0.1, "scale": "none", "iterations": 1}),
        ("--skip-lines 11 --no-header --delimiter , --decimal .", {"skip_lines": 11, "header": False}),
    ],
)
def test_flags_reach_the_library(cli, batches, flags, keywords):
    np.save("matrix.npy", np.diag([1.0, 900, 1]))
    pd.DataFrame(np.load("matrix.npy"), list("abc"), list("abc")).to_csv("matrix.csv")
    expected = irstream.robust_mean("bad.csv", **keywords).to_dict()
    assert strict(cli("estimate", "bad.csv", "--json", *flags.split()).out) == expected


READERS = {
    "json": lambda path: json.loads(path.read_text()),
    "csv": lambda path: pd.read_csv(path, converters={"mean": lambda cell: float(cell or "nan")}),
    "parquet": pd.read_parquet,
    "zarr": xr.open_zarr,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", READERS)
def test_an_output_holds_the_mean_and_replaces_an_earlier_one(cli, batches, ending):
    path = batches / "new" / f"mean.{ending}"
    for data in ("good.csv", "bad.csv"):
        assert cli("estimate", data, "-o", path).code == 0
        assert_array_equal(READERS[ending](path)["mean"], irstream.robust_mean(data).mean)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("ending", READERS)
@pytest.mark.parametrize("labels", [["x", "y", None], [1, 2, 3], pd.to_datetime(["2025", "2026", None])])
def test_groups_are_written_as_a_table(cli, tmp_path, ending, labels):
    frame = pd.DataFrame({"a": np.arange(30.0), "b": 7.0, "g": pd.Series(labels).repeat(10).to_numpy()})
    frame.loc[10:19, ["a", "b"]] = np.nan
    frame.to_parquet("t.parquet")
    run = cli("estimate", "t.parquet", "--by", "g", "--epsilon", 0, "-o", f"mean.{ending}")
    assert (run.code, run.out.split(".")[0]) == (0, "3 groups")
    assert "warning: Group" in run.err
    table = READERS[ending](tmp_path / f"mean.{ending}")
    means = (
        [line["mean"] for line in strict(json.dumps(table))["table"]] if ending == "json" else table["mean"]
    )
    assert_allclose(np.array(means, float).ravel(), [4.5, 7, np.nan, np.nan, 24.5, 7])


def test_names_stay_text_on_a_terminal_and_in_a_spreadsheet(cli, tmp_path):
    names = ["\x1b[2Jred", "[bold]x[/bold]", "=1+1", "@SUM(A1)", "two\nlines", "-5"]
    pd.DataFrame(np.random.default_rng(0).random((50, 6)), columns=names).to_parquet("t.parquet")
    out = cli("estimate", "t.parquet", "-o", "mean.csv").out
    assert "\x1b" not in out
    assert all(shown in out for shown in (r"\x1b[2Jred", "[bold]x[/bold]", r"two\nlines"))
    assert pd.read_csv("mean.csv")["column"].tolist()[2:] == ["'=1+1", "'@SUM(A1)", "two\nlines", "-5"]


def test_the_known_outliers_of_hbk_are_left_out(cli, public_data):
    path = public_data / "classic/hbk.csv"
    result = strict(cli("estimate", path, "--columns", "X1,X2,X3", "--epsilon", 0.2, "--json").out)
    assert result["flagged_rows"] == 14
    assert_allclose(result["mean"], pd.read_csv(path)[["X1", "X2", "X3"]][14:].mean(), atol=0.05)


def test_a_packed_grid_gives_its_plain_mean_on_its_own_coordinates(cli, public_data):
    path = public_data / "zarr/air_temperature.zarr"
    assert cli("estimate", path, "--epsilon", 0, "-o", "mean.zarr").code == 0
    expected = xr.open_zarr(path, consolidated=False)["air"].astype(float).mean("time")
    xr.testing.assert_allclose(xr.open_zarr("mean.zarr")["air"], expected, rtol=1e-6)


@pytest.mark.slow
def test_data_and_outputs_in_a_bucket_use_the_storage_options(cli, batches, monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        options = {"key": "1234", "secret": "hunter2"}
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        monkeypatch.setenv("IRSTREAM_STORAGE_OPTIONS", json.dumps({**options, "endpoint_url": endpoint}))
        bucket = s3fs.S3FileSystem(**options, endpoint_url=endpoint, use_listings_cache=False)
        bucket.mkdir("outputs")
        bucket.put_file("bad.csv", "outputs/bad.csv")
        for name in ("mean.zarr", "mean.zarr", "mean.json"):
            run = cli("estimate", "s3://outputs/bad.csv", "-o", f"s3://outputs/{name}")
            assert run.code == 0, run.err
        assert cli("estimate", "s3://outputs/bad.csv", "-o", "s3a://outputs/bad.csv").code == 2
        bucket.get("outputs/mean.zarr", "copy.zarr", recursive=True)
        assert (
            xr.open_zarr("copy.zarr")["mean"].values.tolist()
            == strict(bucket.cat("outputs/mean.json"))["mean"]
        )
    finally:
        server.stop()
