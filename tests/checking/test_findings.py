"""Are some rows bad, or have all rows moved?"""

import json
import re
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import zarr

import irstream
from benchmarks.check_rates import FAULTS, is_right, plant, table
from irstream.errors import InputError
from irstream.estimate.fitter import Fitter
from irstream.observer import Observer, observing
from irstream.table import sizes


@cache
def wide_baseline(shape):
    return irstream.fit_baseline(table(shape, 20_000, 20, np.random.default_rng(0)))


def found(verdict):
    json.dumps(verdict.to_dict(), allow_nan=False)
    return [(finding.kind, finding.level, finding.columns) for finding in verdict.findings]


@pytest.mark.parametrize(("fault", "share", "kind", "columns"), FAULTS)
def test_each_fault_gives_its_own_kind_and_no_other(fault, share, kind, columns, rng):
    batch = plant(fault, table("gaussian", 20_000, 20, rng), rng, share)
    verdict = irstream.check(batch, wide_baseline("gaussian"))
    assert is_right(verdict, kind, columns), verdict


@pytest.mark.parametrize("shape", ["skewed", "heavy", "mixed"])
@pytest.mark.parametrize(
    ("fault", "kind"),
    [("some rows × 100", "contamination"), ("shift", "drift"), ("one column × 3", "spread")],
)
def test_faults_are_told_apart_in_other_shapes(shape, fault, kind, rng):
    verdict = irstream.check(plant(fault, table(shape, 20_000, 20, rng), rng), wide_baseline(shape))
    assert is_right(verdict, kind, {3}), verdict


@pytest.mark.parametrize(
    ("shape", "fault", "kind"),
    [("skewed", "one column × 1.1", None), ("mixed", "all columns × 1.5", "spread")],
)
def test_a_change_of_all_rows_at_the_end_of_a_range_is_no_contamination(shape, fault, kind, rng):
    verdict = irstream.check(plant(fault, table(shape, 20_000, 20, rng), rng), wide_baseline(shape))
    assert is_right(verdict, kind, set()), verdict


def test_clean_batches_rarely_warn_or_fail(rng):
    statuses = Counter()
    for shape in ("gaussian", "skewed"):
        for trusted in (300, 1000, 5000, 20_000):
            baseline = irstream.fit_baseline(table(shape, trusted, 10, rng))
            sizes = [1000, 1000, 1000, 2000, 5000] * 5
            statuses.update(irstream.check(table(shape, n, 10, rng), baseline).status for n in sizes)
    assert statuses["fail"] == 0
    assert statuses["warn"] <= 1


@pytest.mark.parametrize("shape", ["skewed", "heavy"])
def test_honest_rows_beyond_a_small_wide_baseline_are_no_finding(shape, rng):
    baseline = irstream.fit_baseline(table(shape, 500, 40, rng, correlation=0))
    verdict = irstream.check(table(shape, 2000, 40, rng, correlation=0), baseline)
    assert (verdict.status, verdict.estimate.flagged_rows > 15) == ("pass", True)


def test_a_certain_but_trivial_change_passes(rng):
    trusted, batch = rng.standard_normal((2, 500_000, 3))
    assert irstream.check(batch * 1.05 + 0.05, irstream.fit_baseline(trusted)).status == "pass"


def test_a_large_change_within_the_noise_of_few_rows_passes(baseline, batch):
    assert [irstream.check(batch(rows), baseline).status for rows in (1, 2, 5, 10, 30)] == ["pass"] * 5


def test_bad_rows_drift_and_spread_are_found_together(baseline, batch):
    values = batch(10_000)
    values[:, 0] += 1
    values[:, 5] *= 3
    values[:500, 2] += 100
    assert {(kind, columns[0]) for kind, _, columns in found(irstream.check(values, baseline))} == {
        ("contamination", "2"),
        ("drift", "0"),
        ("spread", "5"),
    }


def test_a_small_shift_against_a_close_relation_warns(rng):
    trusted, batch = (table("gaussian", 20_000, 5, rng, correlation=0.99) for _ in range(2))
    batch[:, 2] += 0.2 * batch[:, 2].std()
    assert found(irstream.check(batch, irstream.fit_baseline(trusted))) == [("drift", "warn", ["2"])]


def test_bad_rows_that_hide_in_the_tail_show_by_their_number(rng):
    trusted, batch = rng.standard_normal((2, 20_000, 20))
    batch[:600] *= 1.4
    verdict = irstream.check(batch, irstream.fit_baseline(trusted))
    assert [finding.kind for finding in verdict.findings] == ["contamination"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rows", "value", "kind"),
    [(slice(None), 8.0, "drift"), (slice(None), None, "spread"), (slice(0, 200), 8.0, "contamination")],
)
def test_a_constant_column_that_changes(rows, value, kind, batch, rng):
    trusted, values = batch(5000), batch(5000)
    trusted[:, 4] = values[:, 4] = 7
    baseline = irstream.fit_baseline(trusted)
    assert irstream.check(values, baseline).status == "pass"
    values[rows, 4] = rng.normal(7, 1, 5000) if value is None else value
    assert found(irstream.check(values, baseline)) == [(kind, "fail", ["4"])]


def test_a_column_that_gets_stuck_is_spread(baseline, batch):
    values = batch(5000)
    values[:, 3] = baseline.mean[3]
    assert found(irstream.check(values, baseline)) == [("spread", "fail", ["3"])]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rows", "kind"), [(100, "contamination"), (3000, "drift")])
def test_huge_values_overflow_nothing(rows, kind, baseline, batch, tmp_path):
    values = batch(3000)
    values[:rows, 1] = 1e300
    assert (kind, "fail", ["1"]) in found(irstream.check(values, baseline, report=tmp_path / "report.html"))


def test_the_baselines_own_share_of_bad_rows_is_normal(batch):
    def with_bad(count):
        values = batch(10_000)
        values[:count, 0] += 500
        return values

    baseline = irstream.fit_baseline(with_bad(300))
    assert irstream.check(with_bad(310), baseline).status == "pass"
    assert irstream.check(with_bad(800), baseline).findings[0].value == pytest.approx(0.05, abs=0.002)


def test_bad_rows_are_placed_with_one_more_read_at_most(baseline, batch, tmp_path, monkeypatch):
    class Reads(Observer):
        count = 0

        def progress(self, label, done, total):
            self.count += done == total

    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2**20)
    store = zarr.create_array(tmp_path / "a.zarr", data=batch(100_000).astype("f4"), chunks=(7000, 8))
    with observing(clean := Reads()):
        assert irstream.check(store, baseline).status == "pass"
    store[40_100:44_100, 6] = -9999
    rough = irstream.check(store, baseline)
    assert re.search(r"roughly between rows 40,10\d and 44,09\d", rough.findings[0].message)
    assert rough.estimate.passes == 2
    store[40_000] = np.nan
    reported = irstream.check(store, baseline, report=tmp_path / "report.html")
    assert reported.findings[0].message.endswith("They lie between rows 40,100 and 44,099.")
    assert reported.estimate.passes == 2
    assert f">{reported.estimate.explain(store, 1)['row'][0]:,}<" in (tmp_path / "report.html").read_text()
    with observing(dirty := Reads()):
        verdict = irstream.check(store, baseline)
    assert verdict.findings[0].message == (
        "4% of the rows (4,000) are bad, mostly where '6' is -9,999. They lie between rows 40,100 and 44,099."
    )
    assert (clean.count, dirty.count, verdict.estimate.passes) == (2, 3, 3)
    assert verdict.estimate.flags(store).sum().compute() == 4000


def test_an_estimate_that_did_not_converge_warns(baseline, batch, monkeypatch):
    rows, estimate = batch(1000), Fitter.estimate
    assert irstream.check(rows, baseline).status == "pass"
    monkeypatch.setattr(Fitter, "estimate", lambda *given: replace(estimate(*given), converged=False))
    [finding] = irstream.check(rows, baseline).findings
    assert finding.level == "warn"
    assert "did not converge" in finding.message


@pytest.mark.parametrize(
    ("pair", "status"), [((0.01, 0.03), "fail"), ((0.01, None), "warn"), ((0.04, 0.1), "pass")]
)
def test_levels_set_the_status(pair, status, baseline, batch):
    values = batch(2000)
    values[:64, 2] += 100
    assert irstream.check(values, baseline, levels={"contamination": pair}).status == status


@pytest.mark.parametrize(
    "arguments",
    [
        {"levels": {"drif": (1, 2)}},
        {"levels": {"drift": (2, 1)}},
        {"levels": {"drift": 1}},
        {"levels": {"drift": (float("nan"), 1)}},
        {"levels": {"missing": (5, 10)}},
        {"levels": {"spread": (0.5, 2)}},
        {"new_rows": True},
        {"min_rows": 10},
        {"new_rows": True, "history": "runs", "min_rows": 0},
        {"epsilon": 0.7},
        {"report": "absent.csv"},
    ],
)
def test_wrong_arguments_are_refused_before_any_read(arguments, baseline):
    with pytest.raises(InputError) as caught:
        irstream.check("absent.csv", baseline, **arguments)
    assert not isinstance(caught.value, FileNotFoundError)
