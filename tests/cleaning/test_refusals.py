import os
from pathlib import Path

import dask.array as da
import pandas as pd
import pytest
import zarr

import irstream
from irstream.errors import InputError
from tests.cleaning.planted import GOOD, contents, planted


def refused(pattern, *arguments, **options):
    before = contents(Path())
    with pytest.raises(InputError, match=pattern):
        irstream.clean(*arguments, **options)
    assert contents(Path()) == before


@pytest.mark.parametrize(
    "output", ["data/in.zarr", "./data/../data/in.zarr/", "link", "link/c", "data/in.zarr/new", "data", "."]
)
def test_the_input_is_never_overwritten(stored, tmp_path, output):
    stored("data/in.zarr")
    Path("link").symlink_to("data/in.zarr")
    elsewhere = f"{tmp_path}-elsewhere"
    refused("input is never overwritten", "data/in.zarr", output, elsewhere, overwrite=True)
    refused("input is never overwritten", zarr.open("link"), elsewhere, output, overwrite=True)
    refused(
        "input is never overwritten", f"file://{tmp_path}/link/zarr.json", output, elsewhere, overwrite=True
    )


def test_what_an_input_links_to_or_matches_is_input_too(stored):
    Path("raw").mkdir()
    Path("view").mkdir()
    Path("view/0.parquet").symlink_to(Path(stored("raw/0.parquet")).absolute())
    refused("input is never", "view", "raw", "bad", overwrite=True)
    refused("input is never", "raw/*.parquet", "raw", "bad", overwrite=True)
    refused("input is never", "raw/*.parquet", "raw/kept.parquet", "bad")
    assert irstream.clean("raw/*.parquet", "raw/kept", "bad").kept_rows == len(GOOD)


def test_places_are_checked_before_the_input_is_read():
    Path("in.csv").write_text("nothing to read")
    Path("old.csv").write_text("old")
    Path("home").mkdir()
    Path("home/thesis.tex").write_text("precious")
    refused("one place", "in.csv", "out.csv", "./out.csv")
    refused("one place", "in.csv", "out", "out/bad")
    refused("old.csv exists.*--overwrite", "in.csv", "kept.csv", "old.csv")
    refused("would delete them all", "in.csv", "home", "bad.csv", overwrite=True)
    refused("baseline is never", "in.csv", "old.csv", "bad.csv", baseline="old.csv", overwrite=True)
    os.mkfifo("pipe")
    refused("a pipe or a device", "in.csv", "kept.csv", "pipe", overwrite=True)
    refused("Cannot write to", "in.csv", "", "bad.csv")
    refused("epsilon", "in.csv", "kept.csv", "bad.csv", epsilon=0.7)


def test_what_cannot_be_written_is_refused_with_the_remedy(stored, frame):
    refused(r"such as kept\.csv", stored("in.csv"), "kept.parquet", "bad.csv")
    refused(r"such as kept\.zarr", planted(), "kept.npy", "bad.zarr")
    refused(r"End it with \.parquet", frame, "kept.zarr", "bad.csv")
    refused("pass the path", da.from_array(planted()), "kept.zarr", "bad.zarr")
    refused("lack a value", "in.csv", "kept.csv", "bad.csv", missing="error")


def test_overwriting_leaves_nothing_of_the_old_output(stored):
    Path("kept.parquet").mkdir()
    Path("bad").mkdir()
    stored("kept.parquet/old.parquet")
    stored("bad/old.parquet")
    irstream.clean(stored("in.parquet"), "kept.parquet", "bad", overwrite=True)
    assert len(pd.read_parquet("kept.parquet")) + len(pd.read_parquet("bad")) == 600
    assert sorted(path.name for path in Path().iterdir()) == ["bad", "in.parquet", "kept.parquet"]
