import asyncio
import errno
import os
import resource
import shutil
import signal
import threading
import traceback
from pathlib import Path

import fsspec
import pandas as pd
import pytest
import zarr
from distributed import Client
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import DataChangedError, InputError, PermanentStorageError
from irstream.formats.zarr.drafts import put
from irstream.observer import Observer, observing
from tests.cleaning.planted import BAD, GOOD, SIZE, before_stage, contents, planted
from tests.processes import object_store

FORMATS = ["zarr", "parquet", "csv"]


def clean(kind, folder=".", **options):
    return irstream.clean(f"in.{kind}", f"{folder}/kept.{kind}", f"{folder}/bad.{kind}", **options)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_full_disk_leaves_the_old_outputs_and_no_draft(stored, kind):
    stored(f"in.{kind}")
    clean(kind, epsilon=0)
    before, limits = contents(Path()), resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with (
            before_stage("writing", lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))),
            pytest.raises(PermanentStorageError, match=rf"Cannot write \S*(kept|bad)\.{kind}: .*Free some"),
        ):
            clean(kind, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(Path()) == before


def test_a_write_that_fails_leaves_none_running(monkeypatch):
    async def fail_first(store, key, value):
        if key == "c/0/0":
            raise OSError(errno.ENOSPC, "No space left on device")
        running.add(key)
        await asyncio.sleep(0.01)
        running.remove(key)

    running, array = set(), zarr.create_array("a.zarr", shape=(SIZE, 4), chunks=(10, 4), dtype="f8")
    monkeypatch.setattr(zarr.storage.LocalStore, "set", fail_first)
    with pytest.raises(OSError, match="No space"):
        put(array, ..., planted())
    assert not running


class Midway(Observer):
    """Acts once, when some of the writing is done and some is not."""

    def __init__(self, action):
        self.action = action

    def progress(self, label, done, total):
        if label == "writing" and 0 < done < total and self.action:
            action, self.action = self.action, None
            action()


def test_ctrl_c_leaves_the_old_outputs_and_no_draft(stored):
    stored("in.zarr")
    clean("zarr", epsilon=0)
    before = contents(Path())
    with observing(Midway(lambda: signal.raise_signal(signal.SIGINT))), pytest.raises(KeyboardInterrupt):
        clean("zarr", overwrite=True)
    assert contents(Path()) == before


@pytest.mark.parametrize("stage", ["judging", "writing"])
@pytest.mark.parametrize("kind", FORMATS)
def test_rows_rewritten_under_the_run_are_not_published(stored, frame, kind, stage):
    def rewrite():
        frame.iloc[100, 0] = 1e6
        if kind == "zarr":
            zarr.open_array("in.zarr")[100, 0] = 1e6
        else:
            stored(f"in.{kind}")

    stored(f"in.{kind}")
    with before_stage(stage, rewrite), pytest.raises(DataChangedError, match=f"in.{kind}"):
        clean(kind)
    assert os.listdir() == [f"in.{kind}"]


def test_a_csv_file_that_shrinks_is_noticed(stored, frame):
    stored("in.csv")
    with before_stage("writing", lambda: frame[:10].to_csv("in.csv")), pytest.raises(DataChangedError):
        clean("csv")


def test_rows_appended_during_the_run_are_left_for_the_next(frame):
    store = zarr.create_array("in.zarr", data=planted(), chunks=(70, 4))
    with before_stage("judging", lambda: store.append(planted())):
        clean("zarr")
    assert_array_equal(zarr.open_array("kept.zarr")[:], planted()[GOOD])
    frame.to_csv("in.csv", index=False)
    with before_stage("writing", lambda: frame.to_csv("in.csv", mode="a", header=False, index=False)):
        clean("csv")
    assert_array_equal(pd.read_csv("kept.csv"), planted()[GOOD])


@pytest.mark.parametrize("kind", FORMATS)
def test_running_every_stage_twice_changes_nothing(stored, kind):
    class Twice(Observer):
        def stage(self, name, work):
            work()
            return work()

    stored(f"in.{kind}")
    clean(kind, "once")
    with observing(Twice()):
        clean(kind, "twice")
    assert contents(Path("once")) == contents(Path("twice"))


def test_a_task_that_cannot_see_the_draft_fails(stored):
    def hide():
        for marker in Path().glob(".kept*/open"):
            marker.parent.rename("hidden")

    stored("in.zarr")
    with before_stage("writing", hide), pytest.raises(PermanentStorageError, match="every worker has"):
        clean("zarr")
    assert not Path("kept.zarr").exists()


@pytest.mark.slow
def test_worker_processes_write_the_same_even_if_one_is_killed(stored):
    for kind in FORMATS:
        stored(f"in.{kind}")
        clean(kind, "threads")
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        clean("parquet", "cluster")
        clean("csv", "cluster")
        victim = next(iter(client.run(os.getpid).values()))
        killed = threading.Event()

        def kill_once_writing():
            while not killed.wait(0.002):
                if list(Path("cluster").glob(".kept*/c/*/0")):
                    os.kill(victim, signal.SIGKILL)
                    killed.set()

        killer = threading.Thread(target=kill_once_writing)
        killer.start()
        try:
            clean("zarr", "cluster")
            assert killed.is_set()
        finally:
            killed.set()
            killer.join()
    assert_array_equal(zarr.open_array("cluster/kept.zarr")[:], planted()[GOOD])
    for name in ("kept.parquet", "bad.parquet"):  # a worker's row groups are of the usual size
        assert pd.read_parquet(f"cluster/{name}").equals(pd.read_parquet(f"threads/{name}"))
        shutil.copy(f"threads/{name}", "cluster")
    assert contents(Path("cluster")) == contents(Path("threads"))


@pytest.fixture(scope="module")
def bucket():
    with object_store() as options:
        files = fsspec.filesystem("s3", use_listings_cache=False, **options)
        files.mkdir("cleaning")
        yield files, options


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
def test_an_object_store_gets_what_a_disk_does(stored, bucket, kind):
    files, options = bucket
    folder = f"s3://cleaning/{kind}"
    places = [f"{folder}/{name}.{kind}" for name in ("in", "kept", "bad")]
    files.put(stored(f"in.{kind}"), places[0], recursive=True)
    files.pipe(places[1], b"old")
    with pytest.raises(InputError, match="exists"):
        irstream.clean(*places, storage_options=options)
    with pytest.raises(InputError, match="input is never"):
        irstream.clean(
            places[0], places[0].replace("s3:", "s3a:"), "bad", storage_options=options, overwrite=True
        )
    cleaned = irstream.clean(*places, storage_options=options, overwrite=True)
    assert (cleaned.kept_rows, cleaned.quarantined_rows) == (SIZE - len(BAD), len(BAD))
    clean(kind)
    local = {str(path): content for path, content in contents(Path()).items() if content}
    assert {name.removeprefix(f"cleaning/{kind}/"): files.cat(name) for name in files.find(folder)} == local


@pytest.mark.slow
def test_a_bucket_that_cannot_be_written_is_named_without_secrets(stored, bucket):
    with pytest.raises(irstream.IrstreamError, match=r"s3://absent/kept\.csv") as caught:
        irstream.clean(stored("in.csv"), "s3://absent/kept.csv", "bad.csv", storage_options=bucket[1])
    assert "dummy-secret" not in "".join(traceback.format_exception(caught.value))
    assert os.listdir() == ["in.csv"]
