import datetime
import io
import shutil
import uuid
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from pyiceberg import manifest
from pyiceberg.avro.encoder import BinaryEncoder
from pyiceberg.transforms import IdentityTransform
from pyiceberg.typedef import Record
from pyiceberg.types import DoubleType, LongType

import irstream
from irstream.errors import InputError, NoRowsError, StorageError
from tests.formats.lakes import Follower, catalogue_in, numbered
from tests.formats.reading import labels_of, opened, read, values_of
from tests.formats.test_remote import server  # noqa: F401

pytestmark = pytest.mark.usefixtures("small_blocks")
NAN = np.nan


@pytest.fixture
def catalogue(tmp_path):
    with catalogue_in(tmp_path) as catalogue:
        yield catalogue


@pytest.fixture
def lake(catalogue):
    lake = catalogue.create_table("db.t", numbered(0, 1).schema)
    lake.append(numbered(0, 200))
    return lake


def folder_of(lake):
    return Path(lake.location().removeprefix("file://"))


def add_file(lake, rows, content, file_format="PARQUET"):
    """pyiceberg writes no files of deletes. It does list any file, in a manifest of the kind it is told."""
    path = folder_of(lake) / f"data/{uuid.uuid4()}.parquet"
    pq.write_table(rows, path)
    file = manifest.DataFile.from_args(
        content=content,
        file_path=f"file://{path}",
        file_format=manifest.FileFormat[file_format],
        partition=Record(),
        record_count=len(rows),
        file_size_in_bytes=path.stat().st_size,
    )
    file.spec_id = 0
    with pytest.MonkeyPatch.context() as patch, lake.transaction() as transaction:
        patch.setattr(manifest.ManifestWriterV2, "content", lambda _: manifest.ManifestContent(bool(content)))
        with transaction.update_snapshot().fast_append() as update:
            update.append_data_file(file)


def delete_positions(lake, path, positions):
    rows = pa.table({"file_path": [path] * len(positions), "pos": positions})
    add_file(lake, rows, manifest.DataFileContent.POSITION_DELETES)


def paths_of(lake):
    return {task.file.file_path for task in lake.scan().plan_files()}


def test_the_table_its_metadata_file_and_its_folder_give_the_current_rows(lake, tmp_path):
    lake.delete("n < 10")
    lake.append(numbered(200, 500))
    for data in (lake, lake.metadata_location):
        rows = opened(data)
        assert (rows.columns, rows.warnings) == (("n", "x"), ())
        assert_array_equal(values_of(rows)[:, 0], range(10, 500))
    rows = opened(shutil.move(folder_of(lake), tmp_path / "moved"))
    assert "Only its catalogue knows" in rows.warnings[0]
    assert_array_equal(values_of(rows)[:, 0], range(10, 500))


def test_a_folder_with_two_histories_is_refused(catalogue, lake):
    catalogue.drop_table("db.t")
    again = catalogue.create_table("db.t", numbered(0, 1).schema)
    with pytest.raises(InputError, match="Only its catalogue knows"):
        read(folder_of(lake))
    with pytest.raises(NoRowsError):
        read(again)


def test_notes_on_plain_files_do_not_make_a_table(tmp_path):
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata/sales.metadata.json").write_text("{}")
    pq.write_table(numbered(0, 10), tmp_path / "sales.parquet")
    assert len(read(tmp_path)) == 10


def test_columns_are_known_by_their_ids(catalogue):
    first = pa.table({"a": [1.0], "b": [2.0], "c": pa.array([3], pa.int32()), "s": [{"x": 4.0, "y": 5.0}]})
    lake = catalogue.create_table("db.t", first.schema)
    lake.append(first)
    with lake.update_schema() as update:
        update.delete_column("a").rename_column("b", "was b").update_column("c", LongType())
        update.delete_column("s.x").rename_column("s.y", "z")
    with lake.update_schema() as update:
        update.add_column("a", DoubleType()).add_column("b", DoubleType()).move_first("c")
    lake.append(pa.table({"c": [2**40], "was b": [7.0], "s": [{"z": 8.0}], "a": [9.0], "b": [10.0]}))
    rows = opened(lake)
    assert rows.columns == ("c", "was b", "s.z", "a", "b")
    assert_array_equal(values_of(rows), [[3, 2, 5, NAN, NAN], [2**40, 7, 8, 9, 10]])


def test_imported_files_are_known_by_their_old_names(lake, tmp_path):
    pq.write_table(numbered(200, 210), tmp_path / "plain.parquet")
    lake.add_files([str(tmp_path / "plain.parquet")])
    with lake.update_schema() as update:
        update.rename_column("n", "number")
    assert_array_equal(read(lake, columns="number")[:, 0], range(210))


def test_a_partition_key_is_a_label(catalogue):
    days = [datetime.date(2024, 1, day) for day in (1, 2)]
    rows = pa.table({"x": [1.0, 2.0], "day": days, "site": [7, None]})
    lake = catalogue.create_table("db.t", rows.schema)
    with lake.update_spec() as update:
        update.add_field("day", IdentityTransform()).add_field("site", IdentityTransform())
    lake.append(rows)
    found = opened(lake, by="day")
    assert found.left_out == {"site": "a partition key"}
    assert dict(zip(labels_of(found), values_of(found)[:, 0], strict=True)) == {days[0]: 1, days[1]: 2}


def test_a_partitions_double_keeps_all_its_digits(catalogue):
    rows = pa.table({"x": [1.0, 2.0], "rate": [0.1, 16_777_217.0]})
    lake = catalogue.create_table("db.t", rows.schema)
    with lake.update_spec() as update:
        update.add_field("rate", IdentityTransform())
    lake.append(rows)
    for path in folder_of(lake).rglob("*.parquet"):  # as in files imported from Hive, which lack their keys
        pq.write_table(pq.ParquetFile(path).read(["x"]), path)
    assert sorted(labels_of(opened(lake, by="rate"))) == [0.1, 16_777_217.0]


@pytest.mark.parametrize("files", ["snap-*.avro", "*-m0.avro"])
@pytest.mark.parametrize("length", [0, 10**3, 10**8, 10**15, -(10**8)])
def test_a_block_that_misstates_its_length_is_damage(lake, files, length):
    """A decoder that trusts the length reads memory that is not the file's."""
    (path,) = (folder_of(lake) / "metadata").glob(files)
    header, block, _ = path.read_bytes().split(mark := path.read_bytes()[-16:])
    BinaryEncoder(stated := io.BytesIO()).write_int(length)
    path.write_bytes(header + mark + block[:1] + stated.getvalue() + block[3:] + mark)
    with pytest.raises(StorageError, match=f"{path.name} is damaged"):
        opened(lake)


def test_two_columns_with_one_id_are_damage(lake):
    path = Path(lake.metadata_location.removeprefix("file://"))
    path.write_text(path.read_text().replace('"id":2,', '"id":1,'))
    with pytest.raises(StorageError, match="two columns one id"):
        opened(path)


def test_position_deletes_are_honoured(lake, monkeypatch):
    monkeypatch.setattr("irstream.table.sizes.BLOCK_BYTES", 208)  # blocks that end within a byte of bits
    (first,) = paths_of(lake)
    new = Follower(lake)
    new()
    lake.append(numbered(200, 300))
    (second,) = paths_of(lake) - {first}
    delete_positions(lake, first, [0, *range(40, 120), 199])
    delete_positions(lake, second, [3])
    delete_positions(lake, second, [3, 4])
    expected = lake.scan().to_arrow().sort_by("n")
    rows = opened(lake, by="site")
    assert (len(expected), labels_of(rows)) == (216, expected["site"].to_pylist())
    assert_array_equal(values_of(rows)[:, 0], expected["n"])
    assert new() == [200, 201, 202, *range(205, 300)]


@pytest.mark.parametrize(
    ("content", "file_format", "name"),
    [(2, "PARQUET", "equality deletes"), (1, "PUFFIN", "deletion vectors"), (0, "ORC", "ORC files")],
)
def test_what_cannot_be_honoured_is_refused_by_name(lake, content, file_format, name):
    add_file(lake, numbered(0, 5), manifest.DataFileContent(content), file_format)
    with pytest.raises(InputError, match=name):
        read(lake)


def test_new_rows_follow_the_snapshots(catalogue, lake):
    def expire():
        old = [one.snapshot_id for one in lake.snapshots() if one != lake.current_snapshot()]
        lake.maintenance.expire_snapshots().by_ids(old).commit()

    new = Follower(lake)
    assert (new(), new()) == ([*range(200)], [])
    lake.overwrite(numbered(0, 205))
    assert new() == [*range(200, 205)]
    lake.append(numbered(205, 300))
    lake.overwrite(lake.scan().to_arrow())  # the only compaction that pyiceberg has
    lake.delete("n < 10 or n >= 290")
    assert new() == [*range(205, 290)]
    lake.append(numbered(300, 310))
    expire()
    assert (new(), new.warnings) == ([*range(300, 310)], "")
    lake.append(numbered(310, 320))
    lake.append(numbered(320, 330))
    expire()
    assert (len(new()), "checked again" in new.warnings) == (310, True)
    new.data = catalogue.create_table("db.other", numbered(0, 1).schema)
    with pytest.raises(InputError, match="another table"):
        new()


def test_a_compaction_of_old_rows_needs_none_of_its_files(lake):
    new = Follower(lake)
    new()
    (old,) = (task.file for task in lake.scan().plan_files())
    copy = manifest.DataFile(*old)
    copy[1], copy.spec_id = f"{old.file_path}.copy", 0
    with lake.transaction() as transaction, transaction.update_snapshot().overwrite() as update:
        update.delete_data_file(old).append_data_file(copy)
    shutil.move(old.file_path.removeprefix("file://"), copy.file_path.removeprefix("file://"))
    lake.append(numbered(200, 210))
    new.data = Path(lake.metadata_location.removeprefix("file://"))
    new.data.write_text(new.data.read_text().replace('"overwrite"', '"replace"'))  # as Spark calls it
    assert (new(), new.warnings) == ([*range(200, 210)], "")


def test_clean_is_refused_and_its_remedy_works(lake, tmp_path):
    outputs = tmp_path / "kept.parquet", tmp_path / "bad.parquet"
    with pytest.raises(InputError, match="to_arrow_batch_reader"):
        irstream.clean(lake, *outputs)
    assert irstream.clean(lake.scan().to_arrow_batch_reader(), *outputs).kept_rows == 200


@pytest.mark.slow
def test_an_object_store_takes_the_storage_options_or_the_tables_own(server, tmp_path):  # noqa: F811
    bucket = uuid.uuid4().hex
    server.files.mkdir(bucket)
    names = {"key": "s3.access-key-id", "secret": "s3.secret-access-key", "endpoint_url": "s3.endpoint"}
    settings = {name: server.options[ours] for ours, name in names.items()}
    settings |= {"s3.region": "us-east-1", "py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"}
    with catalogue_in(tmp_path, **settings) as catalogue:
        lake = catalogue.create_table("db.t", numbered(0, 1).schema, location=f"s3://{bucket}/t")
        lake.append(numbered(0, 200))
    assert len(read(lake)) == len(read(lake.location(), storage_options=server.options)) == 200
