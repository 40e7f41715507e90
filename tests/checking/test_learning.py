"""A check with a history and no baseline."""

import shutil
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import fsspec
import numpy as np
import pytest
import zarr

import irstream
from irstream import documents
from irstream.checking import entry
from irstream.checking.history import History
from irstream.checking.learning.forecast import Forecaster, Moment
from irstream.errors import InputError
from irstream.observer import observing
from tests.checking.test_findings import found
from tests.checking.test_history import Together
from tests.checking.test_time import WEEK, weather
from tests.damage import content_of, with_junk
from tests.stored import SAMPLES, sales


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("taught")
    return folder, [irstream.check(sales(rng), history=folder) for _ in range(9)]


@pytest.fixture
def runs(tmp_path, taught):
    return shutil.copytree(taught[0], tmp_path / "runs")


@pytest.fixture
def clock(monkeypatch):
    """Call it to let time pass."""
    times = [datetime(2026, 3, 2, 6, tzinfo=UTC)]

    def wait(**span):
        times.append(times[-1] + timedelta(**span))
        return times[-1]

    monkeypatch.setattr(entry, "now", lambda: wait(microseconds=1))
    return wait


def test_the_first_runs_say_that_they_are_learning(taught):
    said = [(verdict.status, "learning" in verdict.summary) for verdict in taught[1]]
    assert said == [("pass", True)] * 7 + [("pass", False)] * 2


@pytest.mark.parametrize("earlier", [0, 1])
@pytest.mark.parametrize("fault", [lambda values: 1000 * values, lambda values: -9999.0])
def test_gross_faults_fail_from_the_first_run(earlier, fault, rng, tmp_path):
    for _ in range(earlier):
        irstream.check(sales(rng), history=tmp_path)
    batch = sales(rng)
    batch.loc[100:139, "kg"] = fault(batch.kg[100:140])
    assert found(irstream.check(batch, history=tmp_path)) == [("contamination", "fail", ["kg"])]


def test_a_failed_run_teaches_nothing_until_it_is_accepted(runs, rng, cli):
    for _ in range(4):
        assert found(irstream.check(sales(rng, shift=1), history=runs)) == [("drift", "fail", ["price"])]
    assert irstream.check(sales(rng), history=runs).status == "pass"
    irstream.check(sales(rng, shift=5), history=runs)
    assert "failed" in irstream.accept(runs)
    assert cli("accept", "--history", str(runs)).code == 0
    assert irstream.check(sales(rng, shift=5), history=runs).status == "pass"
    assert found(irstream.check(sales(rng), history=runs)) == [("drift", "fail", ["price"])]


@pytest.mark.parametrize("share", [0.03, 0.3])
def test_accepted_odd_rows_stay_normal(share, runs, rng):
    def mixed():
        batch = sales(rng)
        batch.loc[rng.choice(400, int(400 * share), replace=False), "price"] += 100
        return batch

    assert irstream.check(mixed(), history=runs).status == "fail"
    irstream.accept(runs)
    assert "fail" not in [irstream.check(mixed(), history=runs).status for _ in range(4)]


def test_flagged_rows_teach_nothing(runs, rng):
    def with_bad(count):
        batch = sales(rng)
        batch.loc[: count - 1, "price"] += 100
        return irstream.check(batch, history=runs)

    assert [with_bad(count).status for count in (6, 6, 6, 6, 6, 6, 10)] == ["warn"] * 6 + ["fail"]


def test_new_columns_are_learned_and_lost_ones_can_be_accepted(runs, rng):
    def wider():
        return sales(rng).assign(tax=rng.normal(3, 1, 400))

    assert found(irstream.check(wider(), history=runs)) == [("schema", "warn", ["tax"])]
    assert irstream.check(wider().iloc[:, ::-1], history=runs).status == "pass"
    assert found(irstream.check(sales(rng), history=runs)) == [("schema", "fail", ["tax"])]
    irstream.accept(runs)
    assert irstream.check(sales(rng), history=runs).status == "pass"


def test_a_column_that_was_empty_is_checked_once_it_fills(rng, tmp_path):
    def status(tax):
        return irstream.check(sales(rng).assign(tax=tax), history=tmp_path).status

    assert [status(np.nan), status(np.nan), status(rng.normal(3, 1, 400))] == ["pass"] * 3
    assert status(rng.normal(3000, 1, 400)) == "fail"


def test_rain_after_a_dry_start_is_learned(rng, tmp_path):
    def status(most):
        rain = np.zeros(WEEK)
        rain[100:150] = most * rng.random(50)
        return irstream.check(next(weeks).assign(rain=rain), history=tmp_path).status

    weeks = (week for _, week in weather(rng, 7).groupby(lambda row: row // WEEK))
    assert "fail" not in [status(most) for most in (0, 0, 0.5, 0, 3, 1)]
    assert status(3000) == "fail"


def test_only_what_wanders_is_given_more_room_while_runs_fail(rng):
    walk, steady = rng.normal(0, 1, 20).cumsum(), np.arange(20) % 7 // 5 * 5 + rng.normal(0, 0.1, 20)

    def deviations(failed):
        moments = [Moment(number, 0.0) for number in (*range(20), 20 + failed)]
        figures = np.column_stack((walk, steady))
        return Forecaster(moments, [0] * 21).band(figures, np.ones((20, 2)), np.full((20, 2), 0.1)).deviation

    assert deviations(1) == pytest.approx(deviations(0), rel=0.25)
    assert deviations(7)[0] > 2 * deviations(0)[0]
    assert deviations(7)[1] < 2 * deviations(0)[1]


def test_what_cannot_be_accepted_is_refused(runs, rng, tmp_path):
    with pytest.raises(InputError, match="no run"):
        irstream.accept(tmp_path / "absent")
    with pytest.raises(InputError, match="passed"):
        irstream.accept(runs)
    irstream.check(sales(rng, shift=3), irstream.fit_baseline(sales(rng)), history=runs)
    with pytest.raises(InputError, match="baseline"):
        irstream.accept(runs)
    with pytest.raises(InputError, match="--history"):
        irstream.check(sales(rng))


@pytest.mark.parametrize(("rows", "level"), [(340, None), (250, "warn"), (200, "fail"), (4000, "fail")])
def test_volume(rows, level, runs):
    batch = sales(np.random.default_rng(2), rows)
    assert found(irstream.check(batch, history=runs)) == [("volume", level, [])] * bool(level)


def test_a_trend_is_followed_and_a_fall_back_fails(rng, tmp_path):
    statuses = [irstream.check(sales(rng, shift=0.6 * run), history=tmp_path).status for run in range(14)]
    assert "fail" not in statuses
    assert statuses[7:] == ["pass"] * 7
    assert found(irstream.check(sales(rng, shift=5), history=tmp_path)) == [("drift", "fail", ["price"])]


@pytest.mark.parametrize("hours", [0, 12])
def test_weekends_are_usual_only_at_weekends(hours, clock, rng, tmp_path):
    def day(weekend):
        clock(hours=hours)
        return irstream.check(sales(rng, 100, 2) if weekend else sales(rng), history=tmp_path)

    daily = 2 if hours else 1
    statuses = [day(run // daily % 7 >= 5).status for run in range(16 * daily)]
    assert "fail" not in statuses
    assert set(statuses[8 * daily :]) == {"pass"}
    assert found(day(True)) == [("drift", "fail", ["price"]), ("volume", "fail", [])]


def test_new_rows_after_a_backlog_and_after_a_missed_run(clock, rng, tmp_path):
    store = zarr.create_array(tmp_path / "a.zarr", data=sales(rng, 5000).to_numpy(), chunks=(1000, 3))

    def after(days, rows):
        clock(days=days)
        store.append(sales(rng, rows).to_numpy())
        return found(irstream.check(store, history=tmp_path / "runs", new_rows=True, min_rows=50))

    assert [after(1, 300) for _ in range(9)] + [after(3, 900)] == [[]] * 10
    assert after(1, 900) == [("volume", "fail", [])]


def test_a_history_holds_no_row(rng, tmp_path):
    batch = sales(rng)
    irstream.check(batch, history=tmp_path / "runs")
    [text] = (path.read_text() for path in (tmp_path / "runs").iterdir())
    assert np.mean([[repr(cell) in text for cell in row] for row in batch.to_numpy().tolist()]) < 0.1
    verdict = irstream.check(batch[:5], history=tmp_path / "few")
    assert "teaches nothing" in verdict.warnings[-1]
    assert not History(tmp_path / "few", None).last().lessons


def test_two_runs_at_once_both_teach(runs, rng):
    together = Together()

    def racing(batch):
        with observing(together):
            return irstream.check(batch, history=runs).status

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(racing, [sales(rng), sales(rng)])) == ["pass"] * 2
    assert len(History(runs, None).teachers(0)) == 11
    assert irstream.check(sales(rng), history=runs).status == "pass"


def test_the_cost_of_a_run_does_not_grow_with_the_history(clock, runs, rng, monkeypatch):
    url, memory, work = f"memory://{uuid.uuid4().hex}", type(fsspec.filesystem("memory")), Counter()
    model, stored, values = History(runs, None).last(), 0, sales(rng, 400 * 400)

    def counting(real, size):
        def counted(*arguments, **keywords):
            result = real(*arguments, **keywords)
            work[real.__name__] += size(result)
            return result

        return counted

    monkeypatch.setattr(memory, "ls", counting(memory.ls, len))
    monkeypatch.setattr(memory, "cat_file", counting(memory.cat_file, bool))

    def cost_after(count, status):
        nonlocal stored
        for number in range(stored, count):
            verdict = model.verdict | {"status": status, "first_row": 400 * number}
            mark = entry.Mark(400 * number + 400, 0, {}, "bookmark")
            History(url, None).add(
                replace(model, time=clock(days=1), verdict=verdict, mark=mark, number=number)
            )
        stored = count
        work.clear()
        assert History(url, None).watermark().stop == 400 * count
        verdict = irstream.check(values[:400], history=url)
        assert (verdict.status, "learning" in verdict.summary) == ("pass", False)
        return dict(work)

    short = cost_after(50, "pass")
    assert cost_after(150, "pass") == pytest.approx(short, rel=0.1)
    assert cost_after(220, "fail")["ls"] <= 2 * short["ls"]  # failures push no lesson out


def test_a_long_history_of_version_1_carries_on(tmp_path, rng):
    runs = shutil.copytree(SAMPLES / "history-1", tmp_path / "runs")
    [whole] = runs.glob("run-*")
    for copy in range(40):
        shutil.copy(whole, runs / f"run-20260101T0000000000{copy:02d}Z-0.json")
    values = np.concatenate((np.arange(12_000.0).reshape(-1, 8) % 7, rng.normal(3, 2, (2000, 8))))
    options = {"history": runs, "new_rows": True, "report": tmp_path / "report.html"}
    assert [irstream.check(values[:stop], **options).first_row for stop in (2500, 3500)] == [1500, 2500]
    assert (runs / "index").is_dir()
    max(runs.glob("rows-*")).unlink()
    assert irstream.check(values, **options).first_row == 2500


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_lesson_is_left_out_or_harmless(tmp_path, rng):
    [sample] = (SAMPLES / "history-2").glob("run-*")
    assert History(sample.parent, None).last().lessons[""].columns == ("price", "items", "kg")
    content = content_of(sample.read_bytes())
    warned = 0
    for trial in range(40):
        (folder := tmp_path / str(trial)).mkdir()
        key = rng.choice(["lessons", "lessons", "lessons", "ranges", "number"])
        (folder / sample.name).write_bytes(
            documents.encode("history", 2, content | {key: with_junk(content[key], rng)})
        )
        verdict = irstream.check(sales(rng, 100, 50), history=folder, report=folder / "report.html")
        warned += any("cannot be read" in warning for warning in verdict.warnings)
    assert warned > 15
