"""Rows in time order: stretches that wander, and columns that freeze."""

import re
from functools import reduce
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.signal import lfilter

import irstream
from irstream.estimate.scan import Scan, scan
from irstream.table import sizes
from irstream.table.rows import Cells
from tests.checking.test_findings import found

WEEK = 500


def weather(rng, weeks):
    """Two columns that remember about a week, and one of independent draws."""
    slow = lfilter([1], [1, -0.995], rng.standard_normal((2000 + weeks * WEEK, 2)), axis=0)[2000:]
    values = np.column_stack((np.add(slow, [10, 60]), rng.normal(5, 1, len(slow))))
    return pd.DataFrame(values, columns=["temp", "humidity", "noise"])


@pytest.fixture
def weeks(rng):
    """A baseline of eight weeks, and the ninth."""
    rows = weather(rng, 9)
    return irstream.fit_baseline(rows[:-WEEK]), rows[-WEEK:].reset_index(drop=True)


def test_ordinary_weeks_do_not_fail(rng):
    failures = 0
    for _ in range(10):
        rows = weather(rng, 9)
        baseline = irstream.fit_baseline(rows[:-WEEK])
        for first in (0, 4 * WEEK, 8 * WEEK):
            findings = found(irstream.check(rows[first : first + WEEK], baseline))
            failures += any(level == "fail" for _, level, _ in findings)
    assert failures == 0


def test_a_change_beyond_the_usual_range_fails_and_gives_that_range(weeks, tmp_path):
    baseline, week = weeks
    baseline.save(tmp_path / "baseline.json")
    verdict = irstream.check(week.assign(temp=week.temp + 100), tmp_path / "baseline.json")
    assert found(verdict) == [("drift", "fail", ["temp"])]
    said = re.search(
        r"the mean was expected between (\S+) and (\S+), and is (\S+)\.$", verdict.findings[0].message
    )
    low, high, now = map(float, said.groups())
    assert low < baseline.mean[0] - 5 < baseline.mean[0] + 5 < high < now
    assert now == pytest.approx(week.temp.mean() + 100, abs=1)


def test_a_steady_column_keeps_its_limits_beside_wandering_ones(weeks):
    baseline, week = weeks
    assert ("drift", "fail", ["noise"]) in found(irstream.check(week.assign(noise=week.noise + 1), baseline))


def test_gaps_that_come_in_bursts_are_usual(batch):
    trusted = batch(8000)
    trusted[1000:1300, 2] = np.nan
    baseline = irstream.fit_baseline(trusted)
    assert irstream.check(trusted[1000:2000], baseline).status == "pass"


def test_a_frozen_stretch_is_one_finding_across_blocks_at_no_further_read(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2**12)
    trusted, values = rng.standard_normal((2, 3000, 8))
    baseline = irstream.fit_baseline(trusted)
    values[1000:1100, [2, 5]] = 0.5
    verdict = irstream.check(zarr.create_array(tmp_path / "a.zarr", data=values, chunks=(30, 8)), baseline)
    assert found(verdict) == [("contamination", "fail", ["2", "5"])]
    assert "from row 1,000 to 1,099" in verdict.findings[0].message
    assert verdict.estimate.passes == 1


def test_long_rests_at_zero_do_not_excuse_a_stop_elsewhere(rng):
    def rain(rows):
        wet = np.repeat(rng.random(rows // 10) < 0.2, 10)
        return np.column_stack((wet * rng.uniform(1, 3, rows), rng.standard_normal(rows)))

    baseline, values = irstream.fit_baseline(rain(8000)), rain(1000)
    assert irstream.check(values, baseline).status == "pass"
    values[500:530, 0] = 2
    assert found(irstream.check(values, baseline)) == [("contamination", "fail", ["0"])]


@pytest.mark.parametrize("seed", range(20))
def test_streaks_and_gaps_do_not_depend_on_the_blocks(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 1, 2, np.nan], (300, 4), p=[0.8, 0.1, 0.05, 0.05])
    values[:, 3] = 7
    edges, whole = [0, *np.unique(rng.integers(1, 300, 60)), 300], Scan(0, 300)
    merged = reduce(whole.merge, (whole.block(Cells(values[a:b]), a) for a, b in pairwise(edges)))
    records = merged.streaks.records(4)
    for column, resting, at_rest, elsewhere in zip(values.T, *records, strict=True):
        streaks = [(value, len(list(same))) for value, same in groupby(column)]
        assert at_rest == max(length for _, length in streaks)
        assert elsewhere == max((length for value, length in streaks if value != resting), default=1)
    np.testing.assert_equal(merged.gaps, scan(values).gaps)


def test_a_calm_spell_passes_and_a_stop_that_ends_with_a_jump_fails(rng):
    rows = weather(rng, 9).assign(temp=lambda frame: (frame.temp / 2).round())
    baseline, week = irstream.fit_baseline(rows[:-WEEK]), rows[-WEEK:].reset_index(drop=True)
    length = 2 * int(baseline.variation.records.at_rest[0])
    calm = np.insert(week.temp, 200, [week.temp[200]] * length)[:WEEK]
    assert irstream.check(week.assign(temp=calm), baseline).status == "pass"
    calm[np.argmax(calm[200:] != calm[200]) + 200 :] += 4
    assert found(irstream.check(week.assign(temp=calm), baseline)) == [("contamination", "fail", ["temp"])]


def test_a_stretch_of_ordinary_values_that_is_out_of_line_fails(weeks):
    baseline, week = weeks
    week.loc[100:129, ["temp", "humidity"]] += [10, -10]
    verdict = irstream.check(week, baseline)
    assert found(verdict) == [("contamination", "fail", ["temp", "humidity"])]
    assert "at row 100 and back after row 129" in verdict.findings[0].message


def test_a_storm_is_left_alone_and_a_gross_one_is_not(rng):
    def rain(weeks, hours):
        rows = weather(rng, weeks).assign(rain=0.0)
        for first in range(100, len(rows), WEEK):
            rows.loc[first : first + len(hours) - 1, "rain"] = hours
        return rows

    baseline = irstream.fit_baseline(rain(8, np.arange(1, 8)))
    assert irstream.check(rain(1, np.arange(1, 31)), baseline).estimate.flagged_rows < 3
    assert irstream.check(rain(1, 1000 * np.arange(1, 16)), baseline).estimate.flagged_rows >= 15


def test_a_column_may_walk_out_of_its_range_and_may_not_jump_there(weeks):
    baseline, week = weeks
    ramp = 60 * np.maximum(1 - np.abs(np.arange(WEEK) - 250) / 30, 0)
    assert irstream.check(week.assign(humidity=week.humidity + ramp), baseline).estimate.flagged_rows == 0
    jumped = week.assign(humidity=week.humidity + 60 * (ramp > 30))
    assert irstream.check(jumped, baseline).estimate.flagged_rows == np.count_nonzero(ramp > 30)


def test_the_peaks_of_an_amount_grow_with_its_bulk(rng):
    def visits(weeks, level):
        return weather(rng, weeks).assign(visits=level * rng.lognormal(0, 1, weeks * WEEK))

    baseline, later = irstream.fit_baseline(visits(8, 1)), visits(1, 100)
    later.loc[:19, "visits"] *= 1e5
    assert irstream.robust_mean(later, baseline=baseline).flagged_rows == 20


def test_later_rows_are_judged_about_their_own_batch_everywhere(rng, tmp_path):
    rows = weather(rng, 16)
    rows["temp"] += np.arange(len(rows)) / 100
    baseline = irstream.fit_baseline(rows[: 8 * WEEK])
    for first in range(8 * WEEK, len(rows), 2 * WEEK):
        week = rows[first : first + WEEK].reset_index(drop=True)
        week.loc[:19, "humidity"] *= 1000
        for estimate in (
            irstream.robust_mean(week, baseline=baseline),
            irstream.check(week, baseline).estimate,
        ):
            assert 20 <= estimate.flagged_rows <= 22
    kept, quarantine = tmp_path / "kept.csv", tmp_path / "bad.csv"
    irstream.clean(week, kept, quarantine=quarantine, baseline=baseline)
    assert len(pd.read_csv(quarantine)) == estimate.flagged_rows
