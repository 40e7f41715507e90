import datetime
import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from irstream.errors import InputError
from irstream.formats.grid.labelled import to_xarray
from irstream.formats.opening import open_rows
from irstream.table.columns import MAX_COLUMNS, match_columns
from tests.formats.reading import labels_of, opened, read, values_of


def test_a_numpy_array_loads_no_other_library():
    code = (
        "import sys, numpy; from irstream.formats.opening import open_rows; open_rows(numpy.ones((5, 2)));"
        "print({'dask', 'pandas', 'zarr', 'xarray', 'pyarrow', 'fsspec'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("shape", [(1000, 6), (6000,), (1000, 2, 3)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_are_viewed_and_a_block_pickles_only_itself(table, small_blocks, shape, dtype):
    array = table.astype(dtype).reshape(shape)
    rows = open_rows(array)
    assert rows.in_memory
    assert open_rows(rows) is rows
    assert all(np.shares_memory(block.load().values, array) for block in rows.blocks)
    assert len(pickle.dumps(rows.blocks[0].load)) < 3000
    assert_array_equal(values_of(rows), array.reshape(len(array), -1), strict=True)


@pytest.mark.parametrize(
    ("data", "expected", "dtype"),
    [
        ([[1, 2], [3, None]], [[1, 2], [3, np.nan]], "f8"),
        ([[1, "2.5"], [3, "4"]], [[1, 2.5], [3, 4]], "f8"),
        ([{"a": 1, "b": "x"}, {"a": 2, "b": "y"}], [[1], [2]], "f8"),
        (np.array([[True, False]]), [[1, 0]], "f4"),
        (np.array([[32767]], "i2"), [[32767]], "f4"),
        (np.array([[2**24 + 1]], "i4"), [[2**24 + 1]], "f8"),
        (np.array([[1.5]], ">f8"), [[1.5]], "f8"),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), [[1, np.nan]], "f8"),
        (np.array([(1, "x", 2.5)], [("a", "i2"), ("t", "U1"), ("b", "f4")]), [[1, 2.5]], "f4"),
    ],
)
def test_other_values_become_exact_floats(data, expected, dtype):
    assert_array_equal(read(data), np.array(expected, dtype), strict=True)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.ones((3, 2), complex), "complex"),
        (np.array([[1j, 2]], object), "complex|no column of numbers"),
        (np.ones((0, 2)), "no rows"),
        ([], "no rows"),
        (np.ones((3, 0)), "no column of numbers"),
        ([[1, 2], [3]], "differ in length"),
        ([["a", "b"]], "no column of numbers"),
        (None, "NoneType"),
        (3.0, "float"),
        (np.float64(3), "single value"),
        (np.broadcast_to(0.0, (10, MAX_COLUMNS + 1)), "--columns"),
        (da.zeros((10, 10**5, 10**5), chunks=-1), "--columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_data_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        open_rows(data)


def test_a_missing_value_is_matched_in_the_type_of_the_data_and_the_array_is_untouched():
    array = np.array([[-99.9, 1]], "f4")
    assert_array_equal(read(array, missing_values="-99.9"), [[np.nan, 1]])
    assert array[0, 0] == np.float32(-99.9)


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: da.from_array(array, (70, 4))])
def test_columns_and_by_take_positions(table, small_blocks, wrap):
    rows = opened(wrap(table), columns=[4, "1", 2], by="2")
    assert rows.columns == ("4", "1")
    assert_array_equal(values_of(rows), table[:, [4, 1]])
    assert labels_of(rows) == table[:, 2].tolist()


@pytest.mark.parametrize("chunks", [(7, 6), (1000, 1), (300, 4)])
def test_any_dask_chunking_gives_the_same_rows(table, small_blocks, chunks):
    assert_array_equal(read(da.from_array(table, chunks)), table)


def test_a_filtered_masked_dask_array_is_counted(table):
    array = da.from_array(np.ma.masked_greater(table, 900), (100, 3), asarray=False)
    kept = da.from_array(table[:, 0], 100) > 0
    assert_array_equal(read(array[kept]), np.where(table > 900, np.nan, table)[table[:, 0] > 0])


def test_names_match_exactly_first_and_then_loosely():
    assert match_columns(["a", "A", "b c", "d", "e"], ["A", "a", " B C", "D", "d "]) == [1, 0, 2, None, None]


@pytest.mark.parametrize("chunked", [False, True])
def test_an_xarray_mean_gets_its_coordinates_back(table, chunked):
    days = np.datetime64("2020-01-01", "ns") + np.arange(1000) * np.timedelta64(1, "D")
    coords = {"lat": ("lat", [10, 20], {"units": "degrees_north"}), "lon": [1.5, 2.5, 3.5], "time": days}
    array = xr.DataArray(table.reshape(-1, 2, 3), coords, ("time", "lat", "lon"), "air", {"units": "K"})
    array = array.transpose("lat", "time", "lon")
    rows = opened(array.chunk(time=300) if chunked else array, dimension="time", by="time")
    assert rows.columns[1] == "lat=10 lon=2.5"
    assert labels_of(rows)[1] == datetime.datetime(2020, 1, 2)
    rows = rows.take([1, 2, 3, 4, 5])
    expected = array.mean("time", keep_attrs=True)
    expected[0, 0] = np.nan
    xr.testing.assert_identical(to_xarray(rows, values_of(rows).mean(0)), expected)


def test_a_table_comes_back_along_column(table):
    result = to_xarray(open_rows({"a": [1], "b": [2]}), [5, 6])
    assert result.sel(column="b") == 6
