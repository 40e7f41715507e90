"""Each type that other tools write survives `clean`, value for value, or is refused."""

from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import irstream
from irstream.errors import InputError
from tests.cleaning.planted import BAD, GOOD, SIZE

NANOSECONDS, FAR_YEARS = ["2020-01-01T00:00:00.000000001"], ["9999-12-31T01:02:03.000004", "0001-01-01T05"]


def clean():
    return irstream.clean("in.parquet", "kept.parquet", "bad.parquet", columns=list("abcd"))


def from_duckdb(frame, **values):
    with duckdb.connect() as connection:
        connection.register("frame", frame)
        added = ", ".join(f'{value} as "{name}"' for name, value in values.items())
        connection.sql(f"copy (select *, {added} from frame) to 'in.parquet'")


def test_the_types_of_duckdb_survive(frame):
    values = [
        *(
            "'12:00:01+02'::timetz",
            "'9999-12-31'::timestamp",
            "'infinity'::date",
            "'2020-01-01'::timestamptz",
        ),
        *(
            "'2020-01-01 00:00:00.000000001'::timestamp_ns",
            "uuid()",
            "'{}'::json",
            "'x'::enum('x')",
            "'x'::blob",
        ),
        *("255::utinyint", "18446744073709551615::ubigint", "1.5::decimal(4,1)", "1.5::decimal(38,9)"),
        *("[1, null]", "map {'k': 1}", "{'x': [1.5]}"),
    ]
    from_duckdb(frame, **{f"v{at}": value for at, value in enumerate(values)})
    clean()
    shown = ", ".join(f"typeof(v{at}), v{at}::varchar" for at in range(len(values)))
    rows, kept, bad = (
        duckdb.sql(f"select {shown} from '{name}.parquet'").fetchall() for name in ("in", "kept", "bad")
    )
    assert sorted(kept + bad) == sorted(rows)


@pytest.mark.parametrize(
    "values",
    [{"v": "interval 3 days"}, {"v": "'12:00'::time", "w": "'12:00:00+02'::timetz"}, {"v": "1::variant"}],
)
def test_a_type_that_would_change_is_refused(frame, values):
    from_duckdb(frame, **values)
    with pytest.raises(InputError, match="back unchanged"):
        clean()
    assert [path.name for path in Path().iterdir()] == ["in.parquet"]


@pytest.mark.parametrize(("times", "unit"), [(NANOSECONDS, "ns"), (FAR_YEARS, "us")])
@pytest.mark.parametrize("nested", [False, True])
def test_the_timestamps_of_spark_survive(frame, times, unit, nested):
    column = pa.array(np.resize(np.array([*times, "NaT"], f"M8[{unit}]"), SIZE), from_pandas=True)
    if nested:
        column = pa.StructArray.from_arrays([pa.ListArray.from_arrays(np.arange(SIZE + 1), column)], ["at"])
    table = pa.Table.from_pandas(frame).append_column("when", column)
    pq.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    clean()
    written = [
        pq.read_table(name, coerce_int96_timestamp_unit=unit)["when"]
        for name in ("kept.parquet", "bad.parquet")
    ]
    assert pq.read_metadata("kept.parquet").schema.column(4).physical_type == "INT96"
    assert written[0].take([0, 1, 2]).to_pylist() == column.take(GOOD[:3]).to_pylist()
    assert written[1].take([0, 2]).to_pylist() == column.take(BAD[[0, 2]]).to_pylist()


def test_control_characters_in_a_name_are_spelled_out_in_reasons_and_reports(frame):
    named = frame.rename(columns={"b": "\u202eb\x1b[31m"})
    irstream.clean(named, "kept.csv", "bad.csv")
    assert pd.read_csv("bad.csv")["irstream_reason"][0].startswith("\\u202eb\\x1b[31m too high")
    irstream.check(named, irstream.fit_baseline(named.iloc[GOOD]), report="page.html")
    page = Path("page.html").read_text()
    assert ("\\u202eb" in page, set(page) & {"\u202e", "\x1b"}) == (True, set())
