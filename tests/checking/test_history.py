"""The history, and checking each appended row exactly once."""

import errno
import json
import random
import shutil
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy as np
import pandas as pd
import pytest
import zarr
from zarr.storage import LocalStore, WrapperStore

import irstream
from irstream import documents
from irstream.checking.history import History
from irstream.errors import InputError, StorageError
from irstream.observer import Observer, observing
from tests.processes import object_store
from tests.stored import SAMPLES

FIRST = "rows-000000000000000.json"


@pytest.fixture
def store(tmp_path, batch):
    return zarr.create_array(tmp_path / "table.zarr", data=batch(2500), chunks=(1000, 8))


@pytest.fixture
def run(tmp_path, baseline):
    def check_new_rows(data=tmp_path / "table.zarr", **options):
        return irstream.check(data, baseline, **{"history": tmp_path / "runs", "new_rows": True, **options})

    return check_new_rows


class Together(Observer):
    """Holds two runs until both are about to store their result."""

    def __init__(self):
        self._barrier = threading.Barrier(2, timeout=60)

    def stage(self, name, work):
        if name == "history":
            self._barrier.wait()
        return work()


def span(verdict):
    return verdict.first_row, verdict.rows, verdict.status


def test_each_row_is_checked_once_and_few_rows_wait(store, run, batch, tmp_path):
    assert span(run()) == (0, 2500, "pass")
    assert span(run()) == (2500, 0, "pass")
    store.append(batch(400))
    assert "400 new rows will wait" in run().summary
    assert len(list((tmp_path / "runs").iterdir())) == 1
    bad = batch(800)
    bad[100:200, 3] += 100
    store.append(bad)
    verdict = run()
    assert span(verdict) == (2500, 1200, "fail")
    assert "between rows 3,000 and 3,099" in verdict.findings[0].message
    store.append(batch(10))
    assert span(run(min_rows=10)) == (3700, 10, "pass")


def test_only_appended_chunks_and_the_last_checked_one_are_read(store, run, batch, tmp_path):
    keys = set()

    class Recording(WrapperStore):
        async def get(self, key, *arguments, **options):
            keys.add(key)
            return await super().get(key, *arguments, **options)

    store.append(batch(8000))
    run()
    store.append(batch(2000))
    assert span(run(Recording(LocalStore(tmp_path / "table.zarr", read_only=True)))) == (10_500, 2000, "pass")
    assert {key for key in keys if key.startswith("c/")} == {"c/10/0", "c/11/0", "c/12/0"}


def test_a_growing_csv_file(run, batch, tmp_path):
    path = tmp_path / "table.csv"
    for count in range(2):
        pd.DataFrame(batch(1500)).add_prefix("x").to_csv(path, mode="a", header=not count, index=False)
        assert span(run(path)) == (1500 * count, 1500, "pass")


@pytest.mark.parametrize("length", [2900, 6000])
def test_an_append_under_way_waits(length, store, run, batch):
    store.resize((length, 8))
    assert span(run()) == (0, 2500, "pass")
    assert "under way" in run(min_rows=1).summary
    store[2500:] = batch(length - 2500)
    assert span(run(min_rows=1)) == (2500, length - 2500, "pass")


def test_a_line_that_is_half_written_waits(run, batch, tmp_path):
    path, text = tmp_path / "table.csv", pd.DataFrame(batch(3000)).add_prefix("x").to_csv(index=False)
    path.write_text("".join(text.splitlines(keepends=True)[:1502])[:-40])
    assert span(run(path)) == (0, 1500, "pass")
    path.write_text(text)
    assert span(run(path)) == (1500, 1500, "pass")


def test_an_append_to_a_packed_array_waits(run, batch, tmp_path):
    packed = np.round((batch(2900) - 7) * 1000).astype("i4")
    packing = {"scale_factor": 0.001, "add_offset": 7.0}
    store = zarr.create_array(
        tmp_path / "table.zarr", data=packed[:2500], chunks=(1000, 8), attributes=packing
    )
    store.resize((2900, 8))
    assert span(run()) == (0, 2500, "pass")
    store[2500:] = packed[2500:]
    assert span(run(min_rows=1)) == (2500, 400, "pass")


def test_an_append_that_has_reached_only_some_variables_waits(run, batch, baseline, tmp_path):
    group = zarr.create_group(tmp_path / "table.zarr")
    for name, column in zip(baseline.columns, batch(2000).T, strict=True):
        last = group.create_array(name, data=column, chunks=(1000,), dimension_names=["time"])
    assert span(run()) == (0, 2000, "pass")
    last.resize((5000,))
    last[2000:4000] = 1.0
    assert span(run()) == (2000, 0, "pass")


def test_rows_beyond_a_gap_wait_with_a_warning(store, run, batch):
    run()
    store.resize((6000, 8))
    store[5000:] = batch(1000)
    assert span(run()) == (2500, 0, "warn")
    store[2500:5000] = batch(2500)
    assert span(run()) == (2500, 3500, "pass")


@pytest.mark.parametrize(("rows", "cause"), [(2000, "shrunk"), (2500, "replaced"), (9000, "replaced")])
def test_a_replaced_store_is_refused(rows, cause, store, run, batch, tmp_path):
    run()
    zarr.create_array(tmp_path / "table.zarr", data=batch(rows), overwrite=True)
    with pytest.raises(InputError, match=cause):
        run()


@pytest.mark.parametrize("stage", ["sample", "report", "history"])
def test_a_crash_leaves_the_rows_to_the_next_run(stage, store, run, tmp_path):
    class Crash(Observer):
        def stage(self, name, work):
            if name == stage:
                raise KeyboardInterrupt
            return work()

    with observing(Crash()), pytest.raises(KeyboardInterrupt):
        run(report=tmp_path / "report.html")
    assert span(run()) == (0, 2500, "pass")


def test_a_stage_that_is_tried_again_keeps_its_verdict(store, run):
    class Twice(Observer):
        def stage(self, name, work):
            work()
            return work()

    with observing(Twice()):
        assert span(run()) == (0, 2500, "pass")


def test_a_report_that_cannot_be_written_does_not_move_the_watermark(store, run, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError):
        run(report=tmp_path / "file" / "report.html")
    assert span(run()) == (0, 2500, "pass")


def test_a_waiting_run_keeps_the_last_report(store, run, tmp_path):
    report = tmp_path / "report.html"
    run(report=report, min_rows=9999)
    assert "will wait" in report.read_text()
    run(report=report)
    run(report=report)
    assert "2,500 new rows passed" in report.read_text()


@pytest.fixture
def bucket():
    with object_store() as options:
        fsspec.filesystem("s3", **options).mkdir(name := uuid.uuid4().hex)
        yield f"s3://{name}", options


@pytest.mark.parametrize("place", ["disk", pytest.param("s3", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("new_rows", "checked"), [(True, [0, 2500]), (False, [2500, 2500])])
def test_two_runs_at_once_lose_nothing_and_check_no_row_twice(place, new_rows, checked, store, run, request):
    folder, options = request.getfixturevalue("bucket") if place == "s3" else (store.store.root.parent, None)
    together = Together()

    def racing(_):
        with observing(together):
            return run(history=f"{folder}/runs", new_rows=new_rows, storage_options=options).rows

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(racing, range(2))) == checked
    assert [run.verdict["rows"] for run in History(f"{folder}/runs", options).recent(9)] == [
        rows for rows in checked if rows
    ]


def test_a_lost_race_is_recognised_whatever_error_the_store_gives(store, run, monkeypatch):
    history, memory = f"memory://{uuid.uuid4().hex}", type(fsspec.filesystem("memory"))
    put = memory.pipe_file

    def put_after_a_rival(self, *arguments, **keywords):
        monkeypatch.setattr(memory, "pipe_file", put)
        assert run(history=history).rows == 2500
        raise OSError(errno.EINVAL, "At least one of the pre-conditions you specified did not hold")

    monkeypatch.setattr(memory, "pipe_file", put_after_a_rival)
    assert span(run(history=history)) == (2500, 0, "pass")


@pytest.mark.slow
def test_no_secret_reaches_the_history_or_the_report(bucket, run, batch):
    url, options = bucket
    zarr.create_array(f"{url}/table.zarr", data=batch(2000), storage_options=options)
    run(f"{url}/table.zarr", history=f"{url}/out", report=f"{url}/out/report.html", storage_options=options)
    files = fsspec.filesystem("s3", **options).cat(f"{url}/out/*")
    assert len(files) == 2
    assert all(b"table.zarr" in content and b"dummy" not in content for content in files.values())


def test_a_damaged_watermark_is_refused_and_an_older_file_only_warns(store, run, batch, tmp_path):
    run()
    path = tmp_path / "runs" / FIRST
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    with pytest.raises(InputError, match="damaged"):
        run()
    path.write_bytes(whole)
    store.append(batch(1000))
    run()
    path.write_bytes(b"")
    store.append(batch(1000))
    verdict = run(report=tmp_path / "report.html")
    assert span(verdict) == (3500, 1000, "pass")
    assert FIRST in verdict.warnings[-1]


def test_any_history_file_gives_a_result_or_our_error(store, run, baseline, tmp_path):
    run()
    path, chance = tmp_path / "runs" / FIRST, random.Random(0)
    whole, values = path.read_bytes(), store[:200]
    odd = [None, -1, 0, 1e99, 10**400, "x", "\ud800", [], {}, True, [[1]], {"a": 1}]

    def with_wrong_field():  # under a right checksum, so that the fields themselves are put to the test
        content = {key: json.loads(whole)[key] for key in ("time", "source", "verdict", "mark")}
        part = chance.choice([content, content["verdict"], content["mark"], content["verdict"]["estimate"]])
        part[chance.choice(list(part))] = chance.choice(odd)
        return documents.encode("history", 1, content)

    def with_wrong_bytes():
        at = chance.randrange(len(whole))
        return whole[:at] + chance.randbytes(chance.randrange(3)) + whole[at + chance.randrange(1, 9) :]

    refusals = 0
    for make in [with_wrong_field] * 100 + [with_wrong_bytes] * 20:
        shutil.rmtree(path.parent)
        path.parent.mkdir()
        path.write_bytes(make())
        irstream.check(values, baseline, history=path.parent, report=tmp_path / "report.html")
        try:
            assert run().rows == 0
        except InputError:
            refusals += 1
    assert 20 < refusals < 120


def test_a_history_of_version_1_is_still_read(run, tmp_path):
    shutil.copytree(SAMPLES / "history-1", tmp_path / "runs")
    values = np.arange(24_000.0).reshape(-1, 8) % 7
    history = History(tmp_path / "runs", None)
    runs, warnings = history.recent(), history.warnings
    assert ([past.verdict["rows"] for past in runs], warnings) == ([1500, 1500], [])
    assert span(run(values))[:2] == (1500, 1500)
