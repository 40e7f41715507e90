"""Columns that are lost or new, and values that are missing."""

import numpy as np
import pandas as pd
import pytest
import zarr

import irstream
from tests.checking.test_findings import found

NAMES = ["unit price", "Tax. rate", "c", "d", "e", "f", "g", "h"]


@pytest.fixture
def frame(batch):
    return lambda rows=4000: pd.DataFrame(batch(rows), columns=NAMES)


@pytest.fixture
def named(frame):
    return irstream.fit_baseline(frame())


def test_order_case_and_spaces_do_not_matter(frame, named):
    batch = frame()[NAMES[::-1]].rename(columns={"unit price": " UnitPrice"})
    assert found(irstream.check(batch, named)) == []


def test_a_lost_column_fails_and_the_rest_is_still_checked(frame, named):
    batch = frame().drop(columns="Tax. rate")
    batch["d"] += 5
    verdict = irstream.check(batch, named, levels={"drift": (0.5, None)})
    assert found(verdict) == [("schema", "fail", ["Tax. rate"]), ("drift", "warn", ["d"])]
    assert verdict.summary.endswith("one expected column: 'Tax. rate' (also found: drift).")


def test_a_new_column_warns(frame, named):
    assert found(irstream.check(frame().assign(more=1.0), named)) == [("schema", "warn", ["more"])]


def test_columns_left_out_on_purpose_are_no_finding(frame, named, tmp_path):
    assert found(irstream.check(frame(), named, columns=["c", "d"])) == []
    irstream.fit_baseline(frame(), columns=["c", "d"]).save(tmp_path / "chosen.json")
    assert found(irstream.check(frame(), tmp_path / "chosen.json")) == []
    for shaped in (lambda data: data, pd.DataFrame.to_numpy):
        irstream.fit_baseline(shaped(frame().assign(c=np.nan))).save(tmp_path / "empty.json")
        assert found(irstream.check(shaped(frame().assign(c=np.nan)), tmp_path / "empty.json")) == []


def test_data_that_cannot_be_matched_fail_without_an_estimate(frame, named, baseline, batch):
    for verdict in (
        irstream.check(frame().add_prefix("x"), named),
        irstream.check(batch(99)[:, 1:], baseline),
    ):
        assert (found(verdict)[0][:2], verdict.estimate) == (("schema", "fail"), None)


def test_an_empty_column_fails_and_the_rest_is_still_checked(frame, named):
    batch = frame().assign(c=np.nan)
    batch.loc[:199, "g"] += 100
    assert found(irstream.check(batch, named)) == [
        ("contamination", "fail", ["g"]),
        ("missing", "fail", ["c"]),
    ]


def test_gaps_count_beyond_the_baselines_own(frame):
    def with_gaps(count):
        batch = frame()
        batch.loc[: count - 1, "e"] = np.nan
        return batch

    baseline = irstream.fit_baseline(with_gaps(800))
    assert found(irstream.check(with_gaps(850), baseline)) == []
    assert found(irstream.check(with_gaps(1100), baseline)) == [("missing", "warn", ["e"])]


def test_rare_gaps_in_many_columns_add_up(frame, named):
    batch = frame()
    for index in range(8):
        batch.iloc[20 * index : 20 * index + 20, index] = np.nan
    assert irstream.check(batch, named).findings[0].value == pytest.approx(0.04)


def test_a_batch_with_nothing_to_estimate_fails(frame, named, tmp_path):
    verdict = irstream.check(frame(100) * np.nan, named, report=tmp_path / "r.html")
    assert (verdict.status, verdict.findings[0].kind, verdict.estimate) == ("fail", "missing", None)


def test_a_batch_with_no_complete_row_is_still_judged(frame, named, tmp_path):
    batch = frame(1000)
    batch.iloc[::2, 0] = batch.iloc[1::2, 1] = np.nan
    batch.iloc[:100, 2] += 1000
    verdict = irstream.check(batch, named, report=tmp_path / "r.html")
    assert [finding.kind for finding in verdict.findings] == ["contamination", "missing"]
    assert (verdict.estimate.rows, verdict.estimate.flagged_rows) == (1000, 100)


def test_a_batch_without_rows_is_refused(frame, named):
    with pytest.raises(irstream.IrstreamError, match="no rows"):
        irstream.check(frame(0), named)


def test_one_unwritten_chunk_does_not_pass(baseline, batch, tmp_path):
    store = zarr.create_array(tmp_path / "a.zarr", data=batch(20_000), chunks=(50, 8))
    store[5000:5050] = 0
    (finding,) = irstream.check(store, baseline).findings
    assert (finding.kind, finding.level, finding.value) == ("missing", "warn", 0.0025)
    assert "row 5,000" in finding.message


def test_a_column_that_is_seldom_filled_may_stay_empty(batch):
    trusted, values = batch(8000), batch(1000)
    trusted[np.arange(8000) // 500 % 5 > 0, 2] = values[:, 2] = np.nan
    assert irstream.check(values, irstream.fit_baseline(trusted)).status == "pass"
