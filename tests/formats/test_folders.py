"""Which files of a folder or a glob are the table."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

import irstream
from irstream.errors import InputError, NotFoundError, PermanentStorageError
from tests.formats.reading import opened, values_of


@pytest.fixture(autouse=True)
def _in_a_folder_with_wildcards_in_its_name(tmp_path, monkeypatch):
    (tmp_path / "run[1]").mkdir()
    monkeypatch.chdir(tmp_path / "run[1]")


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(content) if isinstance(content, str) else pd.DataFrame({"a": [content]}).to_parquet(
        path
    )


def found(data):
    rows = opened(data)
    return values_of(rows).ravel().tolist(), " ".join(rows.warnings)


@pytest.mark.parametrize("data", ["t", "t/*/*.parquet", "t/**/*.parquet", "t/day=[12]", "t/day=*"])
def test_a_partition_that_is_a_link_is_read(data):
    put("t/day=1/p.parquet", 1)
    put("cold/p.parquet", 2)
    Path("t/day=2").symlink_to("../cold")
    assert found(data) == ([1, 2], "")
    with pytest.raises(InputError, match="never overwritten"):
        irstream.clean(data, "cold", "bad", overwrite=True)


def test_no_link_makes_a_file_count_twice_or_go_missing():
    put("t/day=1/p.parquet", 1)
    Path("t/current").symlink_to("day=1")
    Path("t/day=1/up").symlink_to("..")
    values, warning = found("t")
    assert (values, "current/p.parquet" in warning) == ([1], True)
    Path("t/day=2").symlink_to("unmounted")
    with pytest.raises(NotFoundError, match="lead nowhere: day=2"):
        found("t")


@pytest.mark.parametrize("data", ["t", "t/*/*.parquet"])
def test_a_partition_that_cannot_be_listed_is_an_error_and_a_hidden_folder_is_none(data, monkeypatch):
    def refusing(path):
        if str(path).rstrip("/").endswith(closed):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    for name in ("day=1", "day=2", ".trash"):
        put(f"t/{name}/p.parquet", 1)
    scandir, closed = os.scandir, ".trash"
    monkeypatch.setattr(os, "scandir", refusing)  # no mode stops the root user
    assert found(data) == ([1, 1], "")
    closed = "day=2"
    with pytest.raises(PermanentStorageError, match="day=2"):
        found(data)


@pytest.mark.parametrize(
    ("marker", "files", "name"),
    [
        ("_delta_log/0.json", "", "Delta"),
        (".hoodie/hoodie.properties", "", "Hudi"),
        ("metadata/v1.metadata.json", "data/", "Iceberg"),
    ],
)
def test_no_way_leads_to_the_bare_files_of_a_table_with_a_log(marker, files, name):
    put(f"lake/t/{marker}", "{}")
    put(f"lake/t/{files}y=1/m=2/p.parquet", 1)
    ways = [
        "lake",
        "lake/**/*.parquet",
        f"lake/*/{files}y=1",
        f"lake/t/{files}y=1/m=2",
        f"lake/t/{files}*/*/*.parquet",
    ]
    for data in ways:
        with pytest.raises(InputError, match=name):
            found(data)


@pytest.mark.parametrize("data", ["t", "t/day=1", "t/*/*.parquet"])
def test_only_what_a_spark_stream_committed_is_read(data):
    def batch(*numbers):
        entries = ({"path": f"hdfs://old/t/day=1/part-{at}.parquet", "action": "add"} for at in numbers)
        return "\n".join(["v1", *map(json.dumps, entries)])

    for number in range(4):
        put(f"t/day=1/part-{number}.parquet", number)
    put("t/_spark_metadata/8", batch(0))
    put("t/_spark_metadata/9.compact", batch(1))
    put("t/_spark_metadata/10", batch(3))
    values, warning = found(data)
    assert (values, "part-2.parquet" in warning) == ([1, 3], True)


def test_files_that_were_overwritten_are_not_read_and_an_unfinished_job_warns():
    put("t/old.parquet", 1)
    put("t/new.parquet", 2)
    put("t/_started_7", "")
    put("t/_committed_7", json.dumps({"added": ["new.parquet"], "removed": ["old.parquet"]}))
    values, warning = found("t")
    assert (values, "still running" in warning) == ([2], False)
    put("t/_temporary/0/attempt.parquet", 3)
    assert "still running" in found("t")[1]


def test_a_name_with_wildcards_is_no_pattern():
    pd.DataFrame({"a": range(100)}).to_parquet("t[1].parquet")
    assert irstream.clean("t[1].parquet", "t1.parquet", "bad.parquet").kept_rows == 100
