import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import irstream
from irstream.errors import InputError, IrstreamError
from tests.formats.reading import labels_of, opened, read, values_of

pytestmark = pytest.mark.usefixtures("small_blocks")
FORMS = ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT"]
BAD = np.arange(7, 400, 40)


def weather(bad=BAD):
    air = np.random.default_rng(0).normal(280, 2, (400, 2, 3))
    air[bad] += 40
    dataset = xarray.Dataset(
        {
            "air": (("time", "lat", "lon"), air, {"units": "K"}),
            "station": ("time", np.array(["north", "süd"] * 200, object)),
        },
        {"time": pd.date_range("2020", periods=400), "lat": [10.0, 20.0], "height": 2.0},
        {"title": "Wetter in Köln", "levels": [1, 2]},
    )
    dataset.air.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32768}
    return dataset


@pytest.mark.parametrize("form", FORMS)
def test_a_file_is_read_as_xarray_reads_it(tmp_path, form):
    dataset = weather()
    dataset.air[3, 1, 1] = np.nan
    dataset.to_netcdf(tmp_path / "t.nc", format=form)
    rows, expected = opened(tmp_path / "t.nc"), opened(xarray.load_dataset(tmp_path / "t.nc"))
    assert (rows.columns, rows.left_out, rows.warnings) == (expected.columns, {"station": "text"}, ())
    assert_array_equal(values_of(rows), values_of(expected))
    assert len(rows.blocks) > 1


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("unlimited", "bad", "coordinate"), [([], BAD, False), (["time"], BAD, True), ([], BAD[:0], True)]
)
def test_clean_keeps_the_form_the_packing_and_all_else(tmp_path, form, unlimited, bad, coordinate):
    dataset = weather(bad) if coordinate else weather(bad).drop_vars("time")
    if form.startswith("NETCDF4"):
        dataset.air.encoding |= {"zlib": True, "chunksizes": (100, 1, 3)}
    dataset.to_netcdf(tmp_path / "t.nc", format=form, unlimited_dims=unlimited)
    irstream.clean(tmp_path / "t.nc", tmp_path / "kept.nc", tmp_path / "bad.nc")
    whole, kept, rest = (xarray.load_dataset(tmp_path / f"{name}.nc") for name in ("t", "kept", "bad"))
    assert_array_equal(rest.irstream_row, bad)
    assert all("air too high everywhere" in reason for reason in rest.irstream_reason.values)
    xarray.testing.assert_identical(kept, whole.drop_isel(time=bad))
    notes = ["irstream_row", "irstream_score", "irstream_reason"]
    xarray.testing.assert_identical(rest.drop_vars(notes), whole.isel(time=bad))
    with netCDF4.Dataset(tmp_path / "t.nc") as old, netCDF4.Dataset(tmp_path / "kept.nc") as new:
        assert (new.data_model, new["air"].dtype) == (old.data_model, np.int16)
        assert new["air"].filters() == old["air"].filters()
        assert new.dimensions["time"].isunlimited() == bool(unlimited)


def test_rows_along_another_dimension_and_groups_by_a_text_variable(tmp_path):
    weather().transpose("lat", "lon", "time").to_netcdf(tmp_path / "t.nc")
    assert labels_of(opened(tmp_path / "t.nc", dimension="time", by="station"))[:2] == ["north", "süd"]
    irstream.clean(tmp_path / "t.nc", tmp_path / "kept.nc", tmp_path / "bad.nc", dimension="time")
    expected = xarray.load_dataset(tmp_path / "t.nc").drop_isel(time=BAD)
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "kept.nc"), expected)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_new_rows_wait_until_they_are_written(tmp_path, form):
    def check():
        verdict = irstream.check(path, baseline, history=tmp_path / "runs", new_rows=True, min_rows=10)
        return verdict.first_row, verdict.rows

    values, path = np.random.default_rng(0).standard_normal((500, 3)), tmp_path / "t.nc"
    baseline = irstream.fit_baseline(values)
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", None), file.createDimension("x", 3)
        file.createVariable("v", "f4", ("time", "x"))[:300] = values[:300]
        file.createVariable("time", "f8", ("time",))[:] = np.arange(500)
    assert not (read(path) > 1e30).any()
    assert check() == (0, 300)
    with netCDF4.Dataset(path, "a") as file:
        file["v"][300:] = values[300:]
    assert check() == (300, 200)


def test_plain_hdf5_is_chosen_by_group_and_copied_whole(tmp_path):
    values, path = weather().air.values.reshape(400, 6), tmp_path / "t.h5"
    records = np.zeros(400, [("a", "f8"), ("b", "f4", (2,)), ("name", "S3")])
    records["a"], records["b"], records["name"] = values[:, 0], values[:, 1:3], b"abc"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("run/x", data=values, chunks=(400, 1), compression="gzip").attrs["unit"] = "K"
        file["run/name"] = [f"row {at}" for at in range(400)]
        file["run/gain"], file["other/y"], file["records"] = 2.5, np.arange(7), records
        file["latest"] = h5py.SoftLink("/run")
    with pytest.raises(InputError, match=r"other, records, run.*--variable"):
        opened(path)
    assert_array_equal(read(path, variable="run/x"), values)
    assert_allclose(read(path, variable="records"), values[:, :3], 1e-6)
    for variable in ("run", "records"):
        irstream.clean(path, tmp_path / "kept.h5", tmp_path / "bad.h5", variable=variable, overwrite=True)
        with h5py.File(tmp_path / "kept.h5") as kept, h5py.File(tmp_path / "bad.h5") as bad:
            assert_array_equal(kept["latest/x"], np.delete(values, BAD, 0))
            assert_array_equal(bad["records"], records[BAD])
            assert list(bad["run/name"].asstr()) == [f"row {at}" for at in BAD]
            assert (kept["run/gain"][()], len(kept["other/y"]), kept["run/x"].attrs["unit"]) == (2.5, 7, "K")


def test_chunks_never_written_are_warned_of(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.create_dataset("x", (100, 2), "f8", chunks=(10, 2))[:50] = 1
    assert "never written" in opened(tmp_path / "t.h5").warnings[0]


def test_what_would_be_misread_is_refused(tmp_path):
    with h5py.File(tmp_path / "pandas.h5", "w") as file:
        file["df/axis1"], file["df/block0_values"] = np.arange(5), np.ones((5, 2))
        file["df"].attrs["pandas_type"] = "frame"
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((5, 2), "f8")
        layout[:] = h5py.VirtualSource("gone.h5", "x", (5, 2))
        file.create_virtual_dataset("x", layout)
    for form in ("NETCDF4", "NETCDF3_CLASSIC"):
        weather().to_netcdf(tmp_path / "t.nc", format=form)
        (tmp_path / form).write_bytes((tmp_path / "t.nc").read_bytes()[:-3000])
    causes = {
        "pandas.h5": "read_hdf",
        "virtual.h5": "another file",
        "NETCDF4": "damaged",
        "NETCDF3_CLASSIC": "damaged",
    }
    for name, cause in causes.items():
        with pytest.raises(IrstreamError, match=cause):
            read(tmp_path / name)


def test_a_zeroed_heap_is_damage_and_no_endless_loop(tmp_path):
    weather().to_netcdf(tmp_path / "t.nc")
    content = bytearray((tmp_path / "t.nc").read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 32] = bytes(32)
    (tmp_path / "t.nc").write_bytes(content)
    with pytest.raises(IrstreamError, match="damaged"):
        read(tmp_path / "t.nc")
