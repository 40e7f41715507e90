import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from irstream.formats.opening import open_rows
from tests.cleaning.planted import BAD, FAR, GAPS, GOOD, NOTES, SIZE, planted

pytestmark = pytest.mark.filterwarnings("ignore:.*specification")

LAYOUTS = {
    "uneven chunks": {"chunks": (70, 3)},
    "by column": {"chunks": (SIZE, 1)},
    "sharded": {"chunks": (10, 2), "shards": (100, 4)},
    "one shard": {"chunks": (20, 4), "shards": (SIZE, 4)},
    "version 2": {"chunks": (64, 2), "zarr_format": 2, "order": "F", "dtype": ">f4", "fill_value": np.nan},
    "transposed": {"chunks": (64, 4), "filters": [zarr.codecs.TransposeCodec(order=(1, 0))]},
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_an_array_is_split_value_for_value(layout):
    source = zarr.create_array(
        "in.zarr", shape=(SIZE, 4), attributes={"by": "me"}, **{"dtype": "f8"} | layout
    )
    source[:] = planted()
    cleaned = irstream.clean("in.zarr", "kept.zarr", "bad.zarr")
    kept, bad = zarr.open_array("kept.zarr"), zarr.open_group("bad.zarr")
    assert (cleaned.kept_rows, cleaned.quarantined_rows) == (len(GOOD), len(BAD))
    assert_array_equal(kept[:], source[:][GOOD], strict=True)
    assert_array_equal(bad["rows"][:], source[:][BAD], strict=True)
    assert_array_equal(bad["irstream_row"][:], BAD)
    assert (kept.chunks, kept.compressors, kept.filters) == (
        source.chunks,
        source.compressors,
        source.filters,
    )
    assert (kept.metadata.zarr_format, dict(kept.attrs)) == (source.metadata.zarr_format, {"by": "me"})
    assert bool(kept.shards) == bool(source.shards)


def test_the_quarantine_agrees_with_the_estimate(stored):
    cleaned = irstream.clean(stored("in.zarr"), "kept.zarr", "bad.zarr")
    row, score, reason = (zarr.open_group("bad.zarr")[name][:] for name in NOTES)
    told = cleaned.estimate.explain("in.zarr").sort_values("row")
    far = np.isin(row, FAR)
    assert_array_equal(row[far], told["row"])
    assert_array_equal(score[far], told["score"])
    assert reason[far].tolist() == told["reason"].tolist()
    assert np.isnan(score[~far]).all()
    assert reason[~far].tolist() == ["missing value in '2'"] * len(GAPS)
    assert json.loads(json.dumps(cleaned.to_dict()))["quarantined_rows"] == len(BAD)


def dataset():
    grid = planted(6).reshape(SIZE, 2, 3)
    data = xr.Dataset(
        {
            "air": (("lat", "time", "lon"), grid.transpose(1, 0, 2), {"units": "K"}),
            "station": ("time", np.array([f"é{at}" for at in range(SIZE)], object)),
            "height": (("lat", "lon"), np.arange(6).reshape(2, 3)),
            "irstream_row": ((), 7),
        },
        {"time": pd.date_range("2020", periods=SIZE, freq="h"), "lat": [0, 1], "lon": list("xyz")},
        {"title": "readings"},
    )
    data["air"].encoding = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -9999, "chunks": (1, 64, 3)}
    return data


@pytest.mark.parametrize("version", [2, 3])
def test_xarray_opens_a_split_group_as_it_opens_the_input(version):
    dataset().to_zarr("in.zarr", zarr_format=version)
    irstream.clean("in.zarr", "kept.zarr", "bad.zarr", dimension="time")
    for decoded in (True, False):
        source, kept, bad = (
            xr.open_zarr(f"{name}.zarr", decode_cf=decoded, consolidated=True, chunks=None)
            for name in ("in", "kept", "bad")
        )
        notes = [name.replace("_", "__") for name in NOTES]
        xr.testing.assert_identical(kept, source.isel(time=GOOD))
        xr.testing.assert_identical(bad.drop_vars(notes), source.isel(time=BAD))
        assert kept["air"].dtype == source["air"].dtype
        assert_array_equal(bad[notes[0]], BAD, strict=True)


def test_a_group_without_dimension_names_keeps_its_other_arrays_and_groups():
    group = zarr.create_group("in.zarr")
    group.create_array("x", data=planted())
    group.create_array("lookup", data=np.arange(5))
    group.create_group("more", attributes={"a": 1}).create_array("id", data=np.arange(SIZE).astype("M8[D]"))
    irstream.clean(zarr.open_group("in.zarr"), "kept.zarr", "bad.zarr", variable="x")
    for name, rows in (("kept.zarr", GOOD), ("bad.zarr", BAD)):
        output = zarr.open_group(name)
        assert_array_equal(output["x"][:], planted()[rows])
        assert_array_equal(output["more/id"][:], rows.astype("M8[D]"))
        assert_array_equal(output["lookup"][:], np.arange(5))
        assert dict(output["more"].attrs) == {"a": 1}


def test_clean_rows_give_an_empty_quarantine_that_opens():
    source = dataset().isel(time=GOOD)
    source.to_zarr("in.zarr")
    assert irstream.clean("in.zarr", "kept.zarr", "bad.zarr", dimension="time").quarantined_rows == 0
    assert xr.open_zarr("bad.zarr").load().sizes == {"time": 0, "lat": 2, "lon": 3}


def test_chunks_of_the_fill_value_are_written():
    values = np.repeat([0.0, 1.0], 300)
    zarr.create_array("in.zarr", data=values, chunks=(100,), config={"write_empty_chunks": True})
    irstream.clean("in.zarr", "kept.zarr", "bad.zarr", epsilon=0)
    assert open_rows("kept.zarr").warnings == ()


def test_a_variable_that_cannot_follow_the_rows_is_refused():
    dataset().to_zarr("in.zarr", consolidated=False)
    zarr.open_array("in.zarr/station").resize((SIZE - 1,))
    with pytest.raises(InputError, match=r"station .* one entry to each of 600 rows"):
        irstream.clean("in.zarr", "kept.zarr", "bad.zarr", dimension="time")
    assert [path.name for path in Path().iterdir()] == ["in.zarr"]


def test_arrays_in_memory_are_written_as_zarr():
    irstream.clean(planted(), "kept.zarr", "bad.zarr")
    assert_array_equal(zarr.open_array("kept.zarr")[:], planted()[GOOD])
    labelled = xr.DataArray(planted(), {"t": np.arange(SIZE), "x": list("abcd")}, name="v")
    irstream.clean(labelled, "kept.zarr", "bad.zarr", overwrite=True)
    xr.testing.assert_identical(xr.open_zarr("kept.zarr", consolidated=False)["v"], labelled[GOOD])
