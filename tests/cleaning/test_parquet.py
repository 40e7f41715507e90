from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import irstream
from irstream.errors import InputError
from tests.cleaning.planted import BAD, GAPS, GOOD, NOTES, SIZE


def varied(frame):
    numbers = range(SIZE)
    others = {
        "text": pa.array([None if at % 7 == 0 else f"t{at}" for at in numbers]),
        "view": pa.array(map(str, numbers), pa.string_view()),
        "kind": pa.array(pd.Categorical(["lo", "hi"] * (SIZE // 2), ["lo", "unused", "hi"], ordered=True)),
        "money": pa.array([Decimal(at) / 100 for at in numbers], pa.decimal128(7, 2)),
        "when": pa.array(numbers, pa.timestamp("ns", "Europe/Paris")),
        "nested": pa.array([{"ids": [at] * (at % 3), "tag": b"\xff"} for at in numbers]),
        "pairs": pa.array([[("k", at)] for at in numbers], pa.map_(pa.string(), pa.int16())),
        "IRSTREAM_SCORE": pa.array(map(str, numbers)),
    }
    return pa.table({**frame.to_dict("series"), **others}, metadata={"source": "till 4"})


@pytest.mark.parametrize("suffix", [".parquet", ""], ids=["one file", "a folder of parts"])
def test_every_type_and_the_metadata_survive(frame, suffix):
    pq.write_table(varied(frame), "in.parquet", row_group_size=110, compression="zstd")
    source = pq.read_table("in.parquet")
    irstream.clean("in.parquet", f"kept{suffix}", f"bad{suffix}", columns=list("abcd"))
    kept, bad = pq.read_table(f"kept{suffix}"), pq.read_table(f"bad{suffix}")
    notes = [name.replace("_", "__") for name in NOTES]
    assert bad[notes[0]].to_pylist() == BAD.tolist()
    assert bad[notes[1]].null_count == len(GAPS)
    assert bad[notes[2]][0].as_py().startswith("b too high")
    rows = source.to_pylist()
    for table, positions in ((kept, GOOD), (bad.drop_columns(notes), BAD)):
        assert table.schema.equals(source.schema, check_metadata=True)
        assert table.to_pylist() == [rows[at] for at in positions]
        assert table["kind"].chunk(0).dictionary.to_pylist() == ["lo", "unused", "hi"]
    files = sorted(Path("kept").iterdir()) if not suffix else [Path("kept.parquet")]
    assert (len(files) > 1) == (not suffix)
    assert pq.read_metadata(files[0]).row_group(0).column(0).compression == "ZSTD"


@pytest.mark.parametrize(
    "index", [pd.date_range("2020", periods=SIZE), pd.RangeIndex(7, 7 + 2 * SIZE, 2, name="id")]
)
def test_a_pandas_index_stays_with_its_rows(frame, index):
    frame.index = index
    frame.to_parquet("in.parquet", row_group_size=250)
    irstream.clean("in.parquet", "kept.parquet", "bad.parquet")
    assert_frame_equal(pd.read_parquet("kept.parquet"), frame.iloc[GOOD])
    assert_frame_equal(pd.read_parquet("bad.parquet").drop(columns=NOTES), frame.iloc[BAD])


@pytest.mark.parametrize("labels", [pd.RangeIndex(4), pd.MultiIndex.from_product([["x", "y"], ["p", "q"]])])
def test_pandas_reads_the_quarantine_of_a_frame_whose_labels_are_not_texts(frame, labels):
    frame.set_axis(labels, axis=1).to_parquet("in.parquet")
    irstream.clean("in.parquet", "kept.parquet", "bad.parquet")
    assert pd.read_parquet("kept.parquet").columns.equals(labels)
    assert pd.read_parquet("bad.parquet")["irstream_row"].tolist() == BAD.tolist()


@pytest.mark.parametrize("data", ["in", "in/*/*.parquet"])
def test_hive_partitions_are_kept_even_where_one_is_all_bad(frame, data):
    frame["shop"] = np.array(["a b", "c", "d/e", "f"])[np.digitize(np.arange(SIZE), [200, 380, 450])]
    frame.to_parquet("in", partition_cols=["shop"], index=False)
    irstream.clean(data, "kept.parquet", "bad")
    for name, rows in (("kept.parquet", GOOD), ("bad", BAD)):
        written = pd.read_parquet(name)[frame.columns].astype({"shop": frame["shop"].dtype})
        assert_frame_equal(written, frame.iloc[rows].reset_index(drop=True))


@pytest.mark.parametrize("quarantine", ["bad.parquet", "bad"])
def test_an_empty_quarantine_has_the_schema(frame, quarantine):
    frame.iloc[GOOD].to_parquet("in.parquet", index=False, row_group_size=100)
    irstream.clean("in.parquet", "kept.parquet", quarantine)
    bad = pd.read_parquet(quarantine)
    assert (len(bad), list(bad)) == (0, [*"abcd", *NOTES])


def test_numbers_that_seldom_repeat_take_no_more_room_than_they_did():
    values = np.random.default_rng(0).random((5000, 2), np.float32)
    pd.DataFrame(values, columns=["a", "b"]).to_parquet(
        "in.parquet", use_dictionary=False, row_group_size=512
    )
    irstream.clean("in.parquet", "kept.parquet", "bad.parquet", epsilon=0)
    assert Path("kept.parquet").stat().st_size < 1.1 * Path("in.parquet").stat().st_size


def test_a_frame_in_memory_is_written_by_each_extension(frame):
    frame.index = pd.Index([f"id{at}" for at in range(SIZE)], name="id")
    irstream.clean(frame, "kept.parquet", "bad.csv")
    assert_frame_equal(pd.read_parquet("kept.parquet"), frame.iloc[GOOD])
    assert_frame_equal(pd.read_csv("bad.csv", index_col="id").drop(columns=NOTES), frame.iloc[BAD])


@pytest.mark.parametrize("lazy", [False, True])
def test_an_arrow_stream_is_written_too(frame, lazy):
    frame["kind"] = "x"
    table = pl.from_pandas(frame).cast({"kind": pl.Categorical})
    irstream.clean(table.lazy() if lazy else table, "kept.tsv", "bad.parquet")
    assert_frame_equal(pd.read_csv("kept.tsv", sep="\t"), frame.iloc[GOOD].reset_index(drop=True))
    assert pd.read_parquet("bad.parquet")["irstream_row"].tolist() == BAD.tolist()


def test_a_frame_that_parquet_cannot_hold_is_refused(frame):
    frame["mixed"] = ["x", 1] * (SIZE // 2)
    with pytest.raises(InputError, match=r"mixed.*one type"):
        irstream.clean(frame, "kept.parquet", "bad.parquet")


def test_notes_in_many_row_groups_stay_with_their_rows(frame, monkeypatch):
    frame.to_parquet("in.parquet")
    irstream.clean("in.parquet", "kept.parquet", "whole.parquet")
    monkeypatch.setattr("irstream.formats.split._NOTES_A_GROUP", 2)
    irstream.clean("in.parquet", "kept.parquet", "cut.parquet", overwrite=True)
    assert_frame_equal(pd.read_parquet("cut.parquet"), pd.read_parquet("whole.parquet"))


def test_damage_that_is_met_in_mid_write_leaves_no_output(frame):
    frame.assign(text=[f"row {at}" for at in range(SIZE)]).to_parquet("in.parquet", row_group_size=100)
    footer = pq.read_metadata("in.parquet")
    with Path("in.parquet").open("r+b") as file:  # in a column that only the writer reads
        file.seek(footer.row_group(footer.num_row_groups - 1).column(4).data_page_offset)
        file.write(b"\xff" * 16)
    with pytest.raises(irstream.IrstreamError, match=r"in\.parquet"):
        irstream.clean("in.parquet", "kept.parquet", "bad.parquet")
    assert [path.name for path in Path().iterdir()] == ["in.parquet"]
