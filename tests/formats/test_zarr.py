import pickle
import shutil

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from irstream.errors import DataChangedError, InputError, NotFoundError, PermanentStorageError
from irstream.formats.grid.labelled import to_xarray
from irstream.formats.opening import open_rows
from irstream.table.columns import MAX_COLUMNS, MOST_NAMES
from tests.formats.reading import labels_of, opened, read, values_of

pytestmark = pytest.mark.filterwarnings("ignore:.*specification")


def store(path, array, **layout):
    zarr.create_array(path, shape=array.shape, **{"dtype": array.dtype, **layout})[...] = array
    return path


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (20, 6)},
        {"chunks": (1000, 1)},
        {"chunks": (1000, 6)},
        {"chunks": (400, 4), "dtype": "f4"},
        {"chunks": (10, 3), "shards": (500, 6)},
        {"chunks": (10, 3), "shards": (20, 6), "compressors": zarr.codecs.BloscCodec()},
        {"chunks": (64, 6), "filters": [zarr.codecs.TransposeCodec(order=(1, 0))]},
        {"chunks": (64, 4), "zarr_format": 2, "order": "F", "dtype": ">f8"},
        {"chunks": (64, 4), "zarr_format": 2, "compressors": numcodecs.Blosc()},
    ],
)
def test_every_layout_gives_the_same_rows_in_bounded_blocks(tmp_path, small_blocks, table, layout):
    table = np.tile(table, (2, 1))
    rows = open_rows(store(tmp_path / "a.zarr", table, **layout))
    assert_array_equal(values_of(rows), table)
    assert max(block.load().values.nbytes for block in rows.blocks) <= 4 * 2048
    assert not rows.warnings


def test_small_chunks_are_grouped_without_splitting_any(tmp_path, small_blocks, table):
    rows = open_rows(store(tmp_path / "a.zarr", table, chunks=(10, 6)))
    assert {block.size for block in rows.blocks} == {40}


def test_a_store_chunked_by_map_tile_is_decoded_once(tmp_path, small_blocks, table):
    array = np.tile(table, (2, 1)).reshape(-1, 2, 3)
    rows = opened(store(tmp_path / "a.zarr", array, chunks=(2000, 1, 2)), columns=[5, 0, 1, 3, 2])
    shutil.rmtree(tmp_path / "a.zarr")
    assert_array_equal(values_of(rows), array.reshape(-1, 6)[:, [5, 0, 1, 3, 2]])


@pytest.mark.parametrize("folder", [".", "a.zarr"])
def test_a_zipped_store_is_read_with_or_without_its_folder(tmp_path, table, folder):
    path = store(tmp_path / "a.zarr", table, chunks=(100, 6))
    rows = open_rows(shutil.make_archive(tmp_path / "z", "zip", path if folder == "." else tmp_path, folder))
    assert_array_equal(values_of(rows), table)
    assert not rows.warnings


def test_open_arrays_and_relative_paths_work_from_another_folder(tmp_path, table, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store("a.zarr", table)
    sources = [open_rows(data) for data in ("a.zarr", zarr.open_array("a.zarr"), zarr.array(table))]
    monkeypatch.chdir("/")
    for rows in sources:
        assert_array_equal(values_of(rows), table)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{"dtype": "i2", "scale_factor": 0.25, "add_offset": 7.0, "_FillValue": -32768}, {"_FillValue": -9999.0}],
)
def test_packed_values_are_decoded_as_xarray_does(tmp_path, table, zarr_format, encoding):
    table[:, 2] = np.nan
    coords = {"y": [1, 2], "x": ["a", "b", "c"], "site": ("time", ["north", "south"] * 500)}
    data = xr.Dataset(
        {"sst": (("time", "y", "x"), table.reshape(-1, 2, 3), {"units": "K"})}, coords, {"by": "us"}
    )
    data.to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format, encoding={"sst": encoding})
    rows = opened(tmp_path / "a.zarr", by="site")
    assert_array_equal(values_of(rows), table)
    assert labels_of(rows) == ["north", "south"] * 500
    mean = to_xarray(rows, table.mean(0))
    xr.testing.assert_identical(mean, data.mean("time", keep_attrs=True))
    mean.to_zarr(tmp_path / "mean.zarr")
    for chunks in (None, {}):
        assert_array_equal(read(xr.open_zarr(tmp_path / "a.zarr", chunks=chunks)), table)


def test_variables_of_one_length_are_the_columns_and_others_are_listed(tmp_path, table):
    group = zarr.open_group(tmp_path / "g", mode="w")
    group.create_array("a", data=table[:, 0])
    group.create_array("b", data=table[:, 1].astype("f4"))
    group.create_array("name", shape=(1000,), dtype=str)[:] = "x"
    rows = open_rows(tmp_path / "g")
    assert (rows.columns, rows.left_out) == (("a", "b"), {"name": "text"})
    assert_array_equal(values_of(rows), table[:, :2])
    group.create_array("c", data=table[:5])
    with pytest.raises(InputError, match=r"a \(.*c \(.*--variable"):
        open_rows(tmp_path / "g")
    assert_array_equal(read(tmp_path / "g", variable="c"), table[:5])
    assert_array_equal(read(tmp_path / "g", columns=["b", "a"]), table[:, [1, 0]])
    group.create_group("deep").create_array("d", data=table)
    assert_array_equal(read(tmp_path / "g", variable="deep/d", dimension="1"), table.T)


def test_appended_rows_are_seen_by_the_next_run_only_despite_consolidated_metadata(tmp_path, table):
    group = zarr.open_group(tmp_path / "g", mode="w")
    array = group.create_array("a", data=table[:550], chunks=(100, 6))
    zarr.consolidate_metadata(tmp_path / "g")
    before = open_rows(tmp_path / "g")
    array.append(table[550:])
    assert_array_equal(values_of(before), table[:550])
    assert_array_equal(read(tmp_path / "g"), table)


@pytest.mark.parametrize("shards", [None, (400, 6)])
def test_unwritten_chunks_are_counted_and_located(tmp_path, table, shards):
    array = zarr.create_array(tmp_path / "a", shape=(1000, 6), chunks=(100, 6), shards=shards, dtype="f8")
    array[:100], array[200:550] = table[:100], table[200:550]
    rows = open_rows(tmp_path / "a")
    assert "5 of the 10 chunks" in rows.warnings[0]
    assert "the first at row 100)" in rows.warnings[0]
    assert_array_equal(values_of(rows), array[...])


@pytest.mark.parametrize(
    "damage", [lambda content: content[:-9], lambda content: b"", lambda content: b"x" * 99]
)
@pytest.mark.parametrize(
    "layout", [{}, {"compressors": None}, {"compressors": zarr.codecs.BloscCodec()}, {"shards": (100, 6)}]
)
def test_a_damaged_chunk_is_named(tmp_path, table, damage, layout):
    chunk = store(tmp_path / "a", table, chunks=(100, 6), **layout) / "c/3/0"
    chunk.write_bytes(damage(chunk.read_bytes()))
    with pytest.raises(PermanentStorageError, match="a/c/3/0 is damaged") as caught:
        read(tmp_path / "a")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_chunk_removed_during_the_run_is_not_read_as_zeros(tmp_path, table):
    rows = open_rows(store(tmp_path / "a", table, chunks=(100, 6)))
    (tmp_path / "a/c/3/0").unlink()
    with pytest.raises(DataChangedError, match="c/3/0"):
        values_of(rows)


@pytest.mark.parametrize("size", [3, 300])
def test_a_sparse_store_that_a_worker_cannot_see_is_not_read_as_zeros(tmp_path, size):
    zarr.create_array(tmp_path / "a", shape=(size, 2), chunks=(1, 2), dtype="f4")[0] = 1
    rows = open_rows(tmp_path / "a")
    assert values_of(rows).sum() == 2
    shutil.rmtree(tmp_path / "a")
    with pytest.raises(DataChangedError, match="worker"):
        values_of(rows)


def test_a_store_past_the_column_limit_is_read_only_in_part(tmp_path):
    array = zarr.create_array(tmp_path / "a", shape=(10, 2 * MAX_COLUMNS), chunks=(10, 1000), dtype="f4")
    array[:, 99_000] = 1
    with pytest.raises(InputError, match="--columns"):
        open_rows(tmp_path / "a")
    assert_array_equal(read(tmp_path / "a", columns=[99_000, 3]), [[1, 0]] * 10)


@pytest.mark.parametrize("name", ["typo.zarr", "typo.csv", "no/such/*.parquet"])
def test_a_mistyped_path_is_refused_and_nothing_is_created(tmp_path, name):
    with pytest.raises(NotFoundError, match="Check the path"):
        open_rows(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("content", ["", "{", "[]", '{"zarr_format": 3, "node_type": "array"}'])
def test_broken_metadata_are_refused(tmp_path, content):
    (tmp_path / "zarr.json").write_text(content)
    with pytest.raises(InputError, match="metadata"):
        open_rows(tmp_path)


def test_zeros_that_are_the_fill_value_can_be_kept(tmp_path):
    group = zarr.create_group(tmp_path / "s", zarr_format=2)
    for name, fill in (("rain", 0), ("wind", -9)):
        attributes = {"_ARRAY_DIMENSIONS": ["t"]}
        group.create_array(name, data=np.array([0.0, 1, -9]), fill_value=fill, attributes=attributes)
    assert "--keep-zeros" in opened(tmp_path / "s").warnings[0]
    rows = opened(tmp_path / "s", keep_zeros=True)
    assert_array_equal(values_of(rows), [[0, 0], [1, 1], [-9, np.nan]])
    assert not rows.warnings


@pytest.mark.parametrize("version", [2, 3])
def test_durations_are_left_out_and_make_the_same_labels_by_either_route(tmp_path, version):
    waits = np.array([60, "NaT", 90], "m8[s]").astype("m8[ns]")
    dataset = xr.Dataset({"a": ("t", [1.0, 2, 3]), "wait": ("t", waits)})
    dataset.to_zarr(tmp_path / "s", zarr_format=version, consolidated=False)
    assert opened(tmp_path / "s").left_out == opened(dataset).left_out == {"wait": "dates or times"}
    assert labels_of(opened(tmp_path / "s", by="wait")) == labels_of(opened(dataset, by="wait"))


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"compressors": zarr.codecs.BloscCodec()},
        {"serializer": zarr.codecs.BytesCodec(endian="big")},
        {"filters": [zarr.codecs.TransposeCodec(order=(1, 0))]},
        {"zarr_format": 2},
        {"zarr_format": 2, "order": "F"},
        {"zarr_format": 2, "dtype": ">f4"},
    ],
    ids=lambda layout: "-".join(layout),
)
def test_blocks_of_one_chunk_each_hold_the_stored_values(tmp_path, monkeypatch, layout):
    monkeypatch.setattr("irstream.table.sizes.BLOCK_BYTES", 120)
    values = np.arange(105, dtype="f4").reshape(35, 3)
    values[10:20] = 0  # a chunk that is not written
    assert_array_equal(read(store(tmp_path / "a", values, chunks=(10, 3), **layout)), values)


def test_a_store_too_wide_to_choose_from_is_not_told_to_choose(tmp_path):
    zarr.create_array(tmp_path / "a", shape=(10, MOST_NAMES + 1), chunks=(10, 1000), dtype="f4")
    with pytest.raises(InputError, match="Save a part of them, of up to 4,194,304"):
        opened(tmp_path / "a", columns=[3])
