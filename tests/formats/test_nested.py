"""Numbers in structs and fixed-size lists, and names that differ between files and routes."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from irstream.table.columns import match_columns
from tests.formats.reading import labels_of, opened, read, values_of

NAMES = ("sensor.a", "sensor.inner.b", "vector[0]", "vector[1]", "tensor[0]", "tensor[1]")


@pytest.fixture
def nested(table):
    """The table as nested columns, with a null struct in row 3 and a null list in row 5."""
    rows = np.arange(len(table))
    inner = pa.StructArray.from_arrays([table[:, 1]], ["b"])
    fields = [table[:, 0], inner, np.where(rows % 2, "y", "x")]
    content = {
        "sensor": pa.StructArray.from_arrays(fields, ["a", "inner", "site"], mask=pa.array(rows == 3)),
        "vector": pa.FixedSizeListArray.from_arrays(table[:, 2:4].ravel(), 2, mask=pa.array(rows == 5)),
        "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(table[:, 4:].copy()),
        "ragged": pa.array([[1.0]] * len(table)),
    }
    expected = table.copy()
    expected[3, :2] = expected[5, 2:4] = np.nan
    return pa.table(content), expected


def test_nested_numbers_are_columns_by_every_route(nested, tmp_path, small_blocks):
    content, expected = nested
    pq.write_table(content, tmp_path / "t.parquet", row_group_size=300)
    frame = content.to_pandas(types_mapper=pd.ArrowDtype)
    chunked = pa.concat_tables([content[:4], content[4:]])
    for data in (tmp_path / "t.parquet", content, chunked, frame, dd.from_pandas(frame, 3)):
        rows = opened(data)
        assert (rows.columns, set(rows.left_out)) == (NAMES, {"sensor.site", "ragged"})
        assert_array_equal(values_of(rows), expected)
        assert_array_equal(read(data, columns=["vector", "sensor.a"]), expected[:, [2, 3, 0]])
        assert opened(data, exclude=["sensor", "tensor"]).columns == NAMES[2:4]
        assert labels_of(opened(data, by="sensor.site"))[:4] == ["x", "y", "x", None]
    assert_array_equal(read(pl.from_arrow(content.select(["sensor", "vector"]))), expected[:, :4])


def test_clean_judges_by_them_and_writes_them_as_they_were(nested, tmp_path):
    pq.write_table(nested[0], tmp_path / "t.parquet")
    irstream.clean(tmp_path / "t.parquet", tmp_path / "k.parquet", tmp_path / "q.parquet", epsilon=0)
    kept, bad = pq.read_table(tmp_path / "k.parquet"), pq.read_table(tmp_path / "q.parquet")
    assert kept.schema.equals(pq.read_schema(tmp_path / "t.parquet"))
    assert len(kept) + len(bad) == 1000


def test_a_column_keeps_its_name_beside_a_field_that_would_take_it():
    rows = opened(pa.table({"s": [{"a": 1.0}], "s.a": [2.0]}))
    assert dict(zip(rows.columns, values_of(rows)[0], strict=True)) == {"s.a.1": 1, "s.a": 2}


def test_names_match_across_files_as_they_do_against_a_baseline(tmp_path):
    pd.DataFrame({"Air Time": [1.0], "b": [2.0]}).to_parquet(tmp_path / "0.parquet")
    pd.DataFrame({"B": [4.0], "airtime": [3.0]}).to_parquet(tmp_path / "1.parquet")
    rows = opened(tmp_path)
    assert (rows.columns, rows.warnings) == (("Air Time", "b"), ())
    assert_array_equal(values_of(rows), [[1, 2], [3, 4]])


@pytest.mark.parametrize("level_names", [None, ["field", "symbol"]])
@pytest.mark.parametrize("index_name", [None, "day"])
@pytest.mark.parametrize("lower", [["A", "B", "C"], [10, 20, 30]])
def test_names_of_two_levels_are_the_same_by_every_route(table, tmp_path, level_names, index_name, lower):
    if lower[0] == 10 and index_name is None:
        lower = ["q10", "q20", "q30"]  # nothing could tell a line of numbers from a row
    names = pd.MultiIndex.from_product([["open", "close"], lower], names=level_names)
    frame = pd.DataFrame(table, pd.date_range("2020", periods=1000, name=index_name), names)
    frame.iloc[7] = 1e9
    frame.to_csv(tmp_path / "t.csv")
    frame.to_parquet(tmp_path / "t.parquet")
    for data in (frame, tmp_path / "t.csv", tmp_path / "t.parquet"):
        rows = opened(data)
        assert rows.columns == tuple(f"{upper} {low}" for upper, low in names)
        assert_array_equal(values_of(rows), frame)
    irstream.clean(tmp_path / "t.csv", tmp_path / "k.csv", tmp_path / "q.csv")
    kept, bad = (pd.read_csv(tmp_path / name, header=[0, 1], index_col=0) for name in ("k.csv", "q.csv"))
    assert_array_equal(kept, frame.drop(frame.index[7]))
    assert bad["irstream_row"].to_numpy().tolist() == [[7]]


def test_a_baseline_with_the_stored_form_of_such_names_still_matches():
    assert match_columns(["('open', 'A')"], ["close A", "open A"]) == [1]


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("t,t\n1,2\n3,4\n5,6\n", ("t", "t.1"), 3),
        ("site,a,b\nx,1,2\ny,,\nz,5,6\nw,7,8\n", ("a", "b"), 4),
        ("day,a,b\n,m,s\n2020-01-01,,\n2020-01-02,5,6\n2020-01-03,7,8\n", ("a", "b"), 4),
    ],
)
def test_rows_are_not_taken_for_levels(tmp_path, text, columns, rows):
    (tmp_path / "t.csv").write_text(text)
    found = opened(tmp_path / "t.csv")
    assert found.columns == columns
    assert found.size == rows


def test_a_type_that_arrow_lacks_is_not_called_damage(tmp_path):
    pl.DataFrame({"a": pl.Series([2**100], dtype=pl.Int128)}).write_parquet(tmp_path / "t.parquet")
    with pytest.raises(InputError, match="other types"):
        opened(tmp_path / "t.parquet")
