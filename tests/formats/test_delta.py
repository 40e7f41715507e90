import datetime
import decimal
import json
import shutil
import uuid

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError, NoRowsError, PermanentStorageError
from tests.formats.lakes import Follower, numbered
from tests.formats.reading import labels_of, opened, read, values_of
from tests.formats.test_remote import server  # noqa: F401

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t"


def append(path, start, stop, **options):
    write_deltalake(path, numbered(start, stop), mode="append", **options)


def vacuum(path):
    assert DeltaTable(path).vacuum(0, dry_run=False, enforce_retention_duration=False)


def commit(path, *actions):
    """For what deltalake cannot write itself."""
    name = f"{DeltaTable(path).version() + 1:020}.json"
    (path / "_delta_log" / name).write_text("\n".join(map(json.dumps, actions)))


def test_the_current_version_is_read_in_the_order_of_its_commits(path):
    append(path, 900, 950)
    write_deltalake(path, numbered(0, 300), mode="overwrite")
    DeltaTable(path).delete("n < 10")
    DeltaTable(path).create_checkpoint()
    (path / "_delta_log" / f"{0:020}.json").unlink()
    append(path, 300, 400)
    append(path, 400, 500)
    odd = shutil.copytree(path, path.parent / "run[1] 50% #2")
    rows = opened(odd)
    assert (rows.columns, len(rows.blocks) > 1) == (("n", "x"), True)
    assert_array_equal(values_of(rows)[:, 0], range(10, 500))


def test_a_table_object_is_read_at_its_own_version(path):
    append(path, 0, 30)
    append(path, 30, 60)
    assert_array_equal(read(DeltaTable(path, version=0))[:, 0], range(30))
    with pytest.raises(InputError, match="never overwritten"):
        irstream.clean(DeltaTable(path), path, path.parent / "bad", overwrite=True)


@pytest.mark.parametrize("mapping", ["none", "name", "id"])
def test_partitions_structs_and_added_columns_follow_the_log(path, mapping):
    table = pa.table({"a": [1.0], "s": [{"x": 2, "y": 3}], "site": ["a/b%20: é"], "day": [7]})
    settings = {"delta.columnMapping.mode": mapping}
    write_deltalake(path, table, partition_by=["site", "day"], configuration=settings)
    new = Follower(path)
    new()
    write_deltalake(path, table.set_column(2, "site", pa.array([None], pa.string())), mode="append")
    rows = opened(path, by="site", columns=["a", "s", "day"])
    assert (labels_of(rows), values_of(rows).tolist()) == (["a/b%20: é", None], [[1, 2, 3, 7]] * 2)
    assert (opened(path).left_out["day"], new()) == ("a partition key", [1])
    if mapping == "none":
        write_deltalake(path, table.append_column("b", [[5]]), mode="append", schema_mode="merge")
        assert_array_equal(read(path, columns="b")[:, 0], [np.nan, np.nan, 5])
    else:
        with pytest.raises(InputError, match="column mapping"):
            irstream.clean(path, path.parent / "kept", path.parent / "bad")


def test_deletion_vectors_are_refused_once_a_file_has_one(path):
    append(path, 0, 30, configuration={"delta.enableDeletionVectors": "true"})
    assert len(read(path)) == 30
    lines = (path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    (add,) = [action["add"] for action in map(json.loads, lines) if "add" in action]
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^",
        "sizeInBytes": 40,
        "cardinality": 6,
    }
    commit(
        path, {"remove": {"path": add["path"], "dataChange": True}}, {"add": add | {"deletionVector": vector}}
    )
    with pytest.raises(InputError, match="deletion vectors"):
        read(path)


@pytest.mark.parametrize("feature", ["catalogManaged", "madeUpLater"])
def test_an_unknown_feature_is_refused_by_name(path, feature):
    append(path, 0, 30)
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    commit(path, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    with pytest.raises(InputError, match=feature):
        read(path)


def test_a_lost_or_swapped_file_or_commit_is_damage(path):
    for start, stop in ((0, 10), (10, 30), (30, 60)):
        append(path, start, stop)
    first, second, _ = sorted(path.glob("*.parquet"))
    shutil.copy(first, second)
    with pytest.raises(PermanentStorageError, match="the log says"):
        read(path)
    second.unlink()
    with pytest.raises(PermanentStorageError, match=f"gone.*{second.name}"):
        read(path)
    (path / "_delta_log" / f"{1:020}.json").unlink()
    with pytest.raises(PermanentStorageError, match="_delta_log is damaged"):
        read(path)


def test_a_table_whose_rows_were_all_deleted_has_none(path):
    append(path, 0, 10)
    DeltaTable(path).delete()
    with pytest.raises(NoRowsError):
        read(path)


@pytest.mark.parametrize("keys", [None, ["site"]])
def test_new_rows_follow_the_commits(path, keys):
    append(path, 0, 100, partition_by=keys)
    new = Follower(path)
    assert (new(), new()) == ([*range(100)], [])

    append(path, 100, 200)
    DeltaTable(path).optimize.compact()
    append(path, 200, 250)
    assert new() == [*range(100, 250)]

    DeltaTable(path).optimize.compact()
    DeltaTable(path).delete("n < 10")
    vacuum(path)
    append(path, 250, 300)
    assert new() == [*range(250, 300)]

    append(path, 300, 400)
    DeltaTable(path).optimize.compact()
    DeltaTable(path).delete("n < 20 or n >= 390")
    assert new() == [*range(300, 390)]

    changed = numbered(385, 395).set_column(1, "x", [[9.0] * 10])
    merge = DeltaTable(path).merge(changed, "old.n = new.n", source_alias="new", target_alias="old")
    merge.when_matched_update_all().when_not_matched_insert_all().execute()
    assert new() == [*range(385, 395)]

    again = pa.concat_tables([numbered(20, 385), numbered(20, 22), numbered(500, 505)])
    write_deltalake(path, again, mode="overwrite")
    assert (new(), new.warnings) == ([20, 21, *range(500, 505)], "")


@pytest.mark.parametrize("lost", ["files", "commits"])
def test_rows_that_cannot_be_told_apart_are_all_checked_with_a_warning(path, lost):
    append(path, 0, 100)
    new = Follower(path)
    new()
    append(path, 100, 200)
    DeltaTable(path).optimize.compact()
    if lost == "files":
        vacuum(path)
    else:
        DeltaTable(path).create_checkpoint()
        for version in (0, 1):
            (path / "_delta_log" / f"{version:020}.json").unlink()
    assert (new(), "checked again" in new.warnings) == ([*range(200)], True)


def test_check_keeps_its_place_and_refuses_another_table(path, tmp_path, table):
    def check():
        verdict = irstream.check(path, baseline, history=tmp_path / "runs", new_rows=True, min_rows=50)
        return verdict.first_row, verdict.rows

    rows = pa.table(list(table.T), list("abcdef"))
    baseline = irstream.fit_baseline(rows)
    write_deltalake(path, rows[:500])
    assert check() == (0, 500)
    write_deltalake(path, rows[500:530], mode="append")
    assert check() == (500, 0)
    write_deltalake(path, rows[530:], mode="append")
    DeltaTable(path).optimize.compact()
    assert check() == (500, 500)
    shutil.rmtree(path)
    write_deltalake(path, rows)
    with pytest.raises(InputError, match="replaced"):
        check()


def typed_table():
    values = np.random.default_rng(0).standard_normal((2, 600))
    values[0, :12] += 50
    noon = datetime.datetime(2024, 2, 29, 12, 0, 0, 5)
    keys = {
        "site": ["a/b%20: é", None],
        "day": [noon.date(), datetime.date(9999, 12, 31)],
        "at": [noon.replace(tzinfo=datetime.UTC), None],
        "local": [noon, None],
        "ok": [True, False],
        "rate": [decimal.Decimal("0.00000001"), decimal.Decimal("-1.50")],
    }
    others = {"tags": [["x"], []], "raw": [b"\0\xff", None], "irstream_row": [{"t": "u"}, None]}
    pairs = {name: pair * 300 for name, pair in (keys | others).items()}
    return pa.table({"a": values[0], "b": values[1], **pairs}), list(keys)


@pytest.mark.parametrize("partitioned", [False, True])
def test_clean_writes_two_tables_of_one_commit_each(path, tmp_path, partitioned):
    table, keys = typed_table()
    keys *= partitioned
    write_deltalake(path, table[:400], partition_by=keys, description="readings")
    write_deltalake(path, table[400:], mode="append")
    DeltaTable(path).alter.set_column_metadata("a", {"comment": "kelvin"})
    DeltaTable(path).alter.add_constraint({"low": "a < 100"})
    for _ in range(2):
        irstream.clean(path, tmp_path / "kept", tmp_path / "bad", columns=["a", "b"], overwrite=True)
    source, kept, bad = (DeltaTable(tmp_path / name) for name in ("t", "kept", "bad"))
    assert (kept.version(), bad.version(), kept.schema()) == (0, 0, source.schema())
    assert (kept.metadata().partition_columns, kept.metadata().description) == (keys, "readings")
    whole, good, others = (one.to_pyarrow_dataset().to_table().sort_by("a") for one in (source, kept, bad))
    assert good.to_pylist() == whole[:-12].to_pylist()
    assert others.select(table.column_names).to_pylist() == whole[-12:].to_pylist()
    numbers = others["irstream__row"].to_numpy()
    assert_array_equal(read(path)[numbers, 0], others["a"])
    assert_array_equal(read(tmp_path / "kept")[:, 0], np.delete(read(path)[:, 0], numbers))
    write_deltalake(tmp_path / "kept", table[:2], mode="append")


def test_an_output_without_rows_is_a_table_and_other_files_are_not_replaced(path, tmp_path):
    write_deltalake(path, typed_table()[0][12:], partition_by=["site"])
    irstream.clean(path, tmp_path / "kept", tmp_path / "bad", columns=["a", "b"])
    assert DeltaTable(tmp_path / "bad").to_pyarrow_dataset().count_rows() == 0
    (tmp_path / "kept/notes.txt").touch()
    with pytest.raises(InputError, match="other things"):
        irstream.clean(path, tmp_path / "kept", tmp_path / "bad", overwrite=True)


@pytest.mark.slow
def test_an_object_store_takes_the_usual_storage_options(server, path):  # noqa: F811
    write_deltalake(path, typed_table()[0], partition_by=["site"])
    bucket = uuid.uuid4().hex
    server.files.mkdir(bucket)
    server.files.put(str(path), f"{bucket}/t", recursive=True)
    places = [f"s3://{bucket}/{name}" for name in ("t", "kept", "bad")]
    irstream.clean(*places, columns=["a", "b"], storage_options=server.options)
    writes = [name for method, name in server.requests if method == "PUT" and f"{bucket}/kept/" in name]
    assert writes[-1].endswith("0.json")
    settings = {
        "AWS_ACCESS_KEY_ID": server.options["key"],
        "AWS_SECRET_ACCESS_KEY": server.options["secret"],
        "AWS_ENDPOINT_URL": server.options["endpoint_url"],
        "AWS_REGION": "us-east-1",
        "AWS_ALLOW_HTTP": "true",
    }
    assert len(read(DeltaTable(places[1], storage_options=settings))) == 588
