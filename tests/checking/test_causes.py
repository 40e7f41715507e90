"""One finding for each cause, worst first."""

import numpy as np
import pytest

import irstream
from tests.checking.test_findings import found


@pytest.mark.parametrize("rows", [2000, 100_000])
def test_each_cause_has_its_own_finding_and_place(rows, baseline, batch, rng):
    values, part = batch(rows), rows // 100
    values[: 3 * part, 1] *= 1000
    values[20 * part : 30 * part, 6] = -9999
    values[50 * part : 55 * part, 4] = baseline.mean[4]
    values[70 * part : 71 * part, 7] += 1000
    verdict = irstream.check(values, baseline)
    assert [(level, columns) for _, level, columns in found(verdict)] == [
        ("fail", ["6"]),
        ("fail", ["4"]),
        ("fail", ["1"]),
        ("warn", ["7"]),
    ]
    assert [each.value for each in verdict.findings] == pytest.approx([0.1, 0.05, 0.03, 0.01], abs=0.004)
    assert ("between rows 0 and 59." if rows == 2000 else "roughly between") in verdict.findings[2].message


def test_gross_cells_are_not_hidden_by_more_rows_that_are_mildly_wrong(baseline, batch):
    values = batch(5000)
    values[:150, 1] *= 1000
    values[2000:2600, 5] += 4 * values[:, 5].std()
    assert found(irstream.check(values, baseline)) == [
        ("contamination", "fail", ["5"]),
        ("contamination", "fail", ["1"]),
    ]


def test_columns_that_break_in_the_same_rows_are_one_cause(baseline, batch):
    values = batch(2000)
    values[100:200, [2, 5]] = -9999
    [finding] = irstream.check(values, baseline).findings
    assert sorted(finding.columns) == ["2", "5"]


def test_a_longer_stop_in_the_same_rows_does_not_hide_a_gross_column(baseline, batch):
    values = batch(2000)
    values[100:300, 2], values[120:250, 5] = baseline.mean[2], -9999
    assert [columns[0] for _, _, columns in found(irstream.check(values, baseline))] == ["2", "5"]


def test_causes_that_only_fail_together_are_one_finding(baseline, batch):
    values = batch(2000)
    values[:30, 2] += 1000
    values[500:530, 5] += 1000
    assert found(irstream.check(values, baseline)) == [("contamination", "fail", ["2", "5"])]


def test_gross_cells_anywhere_are_one_cause(baseline, batch, rng):
    values = batch(2000)
    values[rng.random(values.shape) < 0.03] = 1e6
    assert [finding.kind for finding in irstream.check(values, baseline).findings] == ["contamination"]


def test_gross_cells_do_not_wait_for_the_baselines_share(batch):
    trusted, values = batch(1000), batch(100)
    trusted[:8, 0] = values[:3, 4] = -9999
    assert found(irstream.check(values, irstream.fit_baseline(trusted))) == [("contamination", "fail", ["4"])]


def test_copies_in_a_row_are_one_cause(baseline, batch):
    values = batch(2000)
    values[100:200] = np.mean(values, axis=0)
    assert len(irstream.check(values, baseline).findings) == 1
