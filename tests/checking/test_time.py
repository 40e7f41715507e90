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


def test_ordinary_weeks_show_no_drift_or_spread(rng):
    failures = 0
    for _ in range(10):
        rows = weather(rng, 9)
        baseline = irstream.fit_baseline(rows[:-WEEK])
        for first in (0, 4 * WEEK, 8 * WEEK):
            findings = found(irstream.check(rows[first : first + WEEK], baseline))
            failures += any(kind != "contamination" and level == "fail" for kind, level, _ in findings)
    assert failures == 0


def test_a_change_beyond_the_usual_range_fails_and_gives_that_range(weeks, tmp_path):
    baseline, week = weeks
    baseline.save(tmp_path / "baseline.json")
    verdict = irstream.check(week.assign(temp=week.temp + 100), tmp_path / "baseline.json")
    assert found(verdict) == [("drift", "fail", ["temp"])]
    said = re.search(r"the mean was between (\S+) and (\S+), and is (\S+)\.$", verdict.findings[0].message)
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
