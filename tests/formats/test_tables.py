"""Parquet, data frames and Arrow streams."""

import datetime
from decimal import Decimal

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from irstream.errors import DataChangedError, InputError, IrstreamError, PermanentStorageError
from irstream.formats.opening import open_rows
from tests.formats.reading import labels_of, opened, read, values_of


@pytest.fixture
def frame(table):
    frame = pd.DataFrame(table, columns=list("abcdef"))
    return frame.assign(site=["north", None] * 500, day=pd.Timestamp("2020-01-01"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"site": "category"}),
        lambda frame: frame.astype(object),
        lambda frame: dd.from_pandas(frame, npartitions=2),
        lambda frame: dd.from_pandas(frame, npartitions=70),
        pa.table,
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).cast({"site": pl.Categorical}),
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: duckdb.from_df(frame),
    ],
)
def test_every_kind_of_frame_gives_the_same_rows(frame, table, small_blocks, convert):
    rows = opened(convert(frame), by="site")
    assert (rows.columns, rows.left_out) == (tuple("abcdef"), {"day": "dates or times"})
    assert_array_equal(values_of(rows), table)
    assert labels_of(rows) == ["north", None] * 500


def test_a_filtered_dask_frame_is_counted(frame, table):
    lazy = dd.from_pandas(frame, npartitions=50)
    assert_array_equal(read(lazy[lazy.a > 950]), table[table[:, 0] > 950])


def test_a_typo_in_a_frame_costs_its_cell_and_not_its_column():
    frame = pd.DataFrame({"a": ["1.5", "2..5", "3"], "b": [1, "x", 3.5], "t": ["p", "q", "r"]})
    rows = open_rows(frame)
    assert_array_equal(values_of(rows), [[1.5, 1], [np.nan, np.nan], [3, 3.5]])
    assert "row 1: '2..5'" in rows.warnings[0]
    assert rows.left_out == {"t": "text"}


def test_labels_come_from_the_index_too(frame):
    assert labels_of(opened(frame.set_index("day"), by="day"))[0] == datetime.datetime(2020, 1, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "sites"}, "Did you mean 'site'"),
        ({"columns": ["a", "day"]}, "'day'.*dates"),
        ({"columns": ["a", "site"]}, "'site'.*text"),
        ({"columns": ["a", 0]}, "twice"),
        ({"columns": [99]}, "no column 99"),
        ({"by": "place"}, "--by"),
        ({"variable": "a"}, "--columns"),
    ],
)
def test_a_wrong_choice_of_columns_is_refused(frame, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(frame, **options)


@pytest.mark.parametrize("group", [7, 100, 1000, 3000])
def test_any_row_groups_give_the_same_rows_in_bounded_blocks(tmp_path, small_blocks, frame, table, group):
    pd.concat([frame] * 3).to_parquet(tmp_path / "t", row_group_size=group)
    rows = opened(tmp_path / "t", by="site")
    assert_array_equal(values_of(rows), np.tile(table, (3, 1)))
    assert labels_of(rows) == ["north", None] * 1500
    assert rows.left_out == {"day": "dates or times", "__index_level_0__": "row numbers or an index"}
    assert max(block.size for block in rows.blocks) * 48 <= 4 * 2048


@pytest.mark.parametrize("pattern", ["", "/*/*.parquet", "/**/*.parquet", "/year=*"])
def test_a_hive_folder_is_read_in_natural_order(tmp_path, frame, table, pattern):
    for part in range(20):
        folder = tmp_path / f"year={2000 + part // 15}"
        folder.mkdir(exist_ok=True)
        order = frame.columns[:: -1 if part else 1]
        frame[order][part * 50 : part * 50 + 50].to_parquet(folder / f"part.{part}.parquet", index=False)
        (folder / f".part.{part}.parquet.crc").write_text("x")
    (tmp_path / "_SUCCESS").touch()
    rows = opened(f"{tmp_path}{pattern}", by="year")
    assert_array_equal(values_of(rows), table)
    assert labels_of(rows) == [2000] * 750 + [2001] * 250
    assert [file.start for file in rows.origin.files] == list(range(0, 1000, 50))
    assert not rows.warnings


def test_decimals_nulls_and_float16_are_numbers(tmp_path):
    columns = {
        "decimal": [Decimal("0.07"), None],
        "half": np.array([1.5, np.nan], "f2"),
        "a.b": pa.array([None, 2**40]),
        "flag": [True, False],
        "list": [[1], [2]],
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    assert_array_equal(read(tmp_path / "t.parquet"), [[0.07, 1.5, np.nan, 1], [np.nan, np.nan, 2**40, 0]])
    assert read(tmp_path / "t.parquet", columns="half").dtype == np.float32


def test_files_whose_schemas_differ_are_matched_by_name_with_a_warning(tmp_path):
    pq.write_table(pa.table({"a": [1], "b": [2]}), tmp_path / "0.parquet")
    pq.write_table(pa.table({"a": ["1.5", "oops"]}), tmp_path / "1.parquet")
    rows = open_rows(tmp_path)
    assert_array_equal(values_of(rows), [[1, 2], [1.5, np.nan], [np.nan, np.nan]])
    assert "lack 'b'" in rows.warnings[0]
    assert "'a' as text" in rows.warnings[1]


def test_only_the_columns_needed_are_decoded_and_damage_is_named(tmp_path, frame, table):
    path = tmp_path / "t.parquet"
    frame.to_parquet(path)
    with path.open("r+b") as file:
        file.seek(4)
        file.write(b"\xff" * 100)
    assert_array_equal(read(path, columns=["f", "b"]), table[:, [5, 1]])
    with pytest.raises(PermanentStorageError, match=r"t\.parquet is damaged"):
        read(path)


def test_a_file_written_again_is_noticed_and_then_read_afresh(tmp_path, frame, table):
    frame.to_parquet(tmp_path / "t.parquet")
    before = open_rows(tmp_path / "t.parquet")
    values_of(before)
    frame[:10].to_parquet(tmp_path / "t.parquet")
    with pytest.raises(DataChangedError):
        values_of(before)
    assert_array_equal(read(tmp_path / "t.parquet"), table[:10])


def test_a_delta_table_is_not_taken_for_plain_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "t.parquet")
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log/0.json").touch()
    with pytest.raises(InputError, match="Delta Lake"):
        open_rows(tmp_path)


def test_a_joined_dask_frame_gives_the_same_rows_at_every_read(table):
    left, right = (pd.DataFrame({"key": range(1000), name: table[:, at]}) for at, name in enumerate("ab"))
    rows = opened(dd.from_pandas(left, 4).merge(dd.from_pandas(right, 4), on="key"))
    first = values_of(rows)
    assert_array_equal(first, values_of(rows))
    assert_array_equal(first[first[:, 0].argsort(), 1:], table[:, :2])
    assert "no fixed order" in rows.warnings[0]
    assert not opened(dd.from_pandas(left, 4)).warnings


@pytest.mark.parametrize("notes", [b"{", b"\xff", b"[1]", b'{"index_columns": 1}'])
def test_damaged_pandas_metadata_are_refused(tmp_path, notes):
    pq.write_table(pa.table({"a": [1.0]}, metadata={"pandas": notes}), tmp_path / "t.parquet")
    with pytest.raises(IrstreamError, match="damaged"):
        open_rows(tmp_path / "t.parquet")
