import json

import dask.array as da
import numpy as np
import pytest

import irstream
from irstream import Baseline, IrstreamError
from tests.stored import SAMPLES, goods

SAMPLE = SAMPLES / "baseline-v1.json"


def trusted(n=3000, seed=0):
    return goods(n, seed)


@pytest.mark.parametrize("seed", range(12))
def test_honest_skew_is_kept_whole(seed):
    table = trusted(seed=seed)
    baseline = irstream.fit_baseline(table)
    np.testing.assert_allclose(baseline.mean, table.mean())
    np.testing.assert_allclose(baseline.covariance, table.cov(ddof=0), atol=1e-9)


@pytest.mark.parametrize("spoil", [lambda x: x + 50, lambda x: x * 100, lambda x: x * 0 + 1e300])
@pytest.mark.parametrize("n", [3000, 150_000])
def test_a_few_bad_rows_do_not_spoil_it(spoil, n):
    rows = np.random.default_rng(0).standard_normal((n, 5))
    rows[: n // 50] = spoil(rows[: n // 50])
    baseline = irstream.fit_baseline(da.from_array(rows, chunks=(n // 3, 5)))
    np.testing.assert_allclose(baseline.covariance, np.eye(5), atol=0.08)
    assert baseline.epsilon == pytest.approx(0.02, abs=0.001)


def test_a_saved_baseline_gives_the_same_estimate(tmp_path):
    baseline, batch = irstream.fit_baseline(trusted()), trusted(seed=1)
    baseline.save(tmp_path / "baseline.json")
    from_file = irstream.robust_mean(batch, baseline=tmp_path / "baseline.json")
    assert from_file.mean.tolist() == irstream.robust_mean(batch, baseline=baseline).mean.tolist()


def test_the_stored_sample_of_version_1_opens_whole():
    baseline = Baseline.load(SAMPLE)
    assert (baseline.columns, baseline.rows) == (("Price", "weight kg", "age"), 3000)
    np.testing.assert_allclose(baseline.mean, trusted().mean())
    assert irstream.robust_mean(trusted(seed=1), baseline=baseline).epsilon < 0.01


def test_the_stored_sample_of_version_2_opens_whole():
    baseline, batch = (
        Baseline.load(SAMPLE.with_name("baseline-v2.json")),
        trusted(seed=1).assign(id=range(3000)),
    )
    assert (baseline.rows, baseline.roles["id"], baseline.roles["age"]) == (200, "identifier", "measurement")
    np.testing.assert_allclose(baseline.mean[:3], trusted(200).mean())
    batch.loc[:29, "age"] += 3
    flags = irstream.robust_mean(batch, baseline=baseline).flags(batch)
    assert flags[:30].all()
    assert flags[30:].mean() < 0.02


def test_columns_are_matched_by_name():
    batch = trusted(seed=1)
    batch.iloc[:100] += 30
    expected = irstream.robust_mean(batch, baseline=SAMPLE)
    other = batch.set_axis(["price", " Weight KG", "AGE"], axis=1).iloc[:, ::-1].assign(extra=1.0)
    estimate = irstream.robust_mean(other, baseline=SAMPLE)
    np.testing.assert_allclose(estimate.mean[::-1], expected.mean)
    assert estimate.left_out == {"extra": "not in the baseline"}
    assert estimate.flags(other).tolist() == expected.flags(batch).tolist()


@pytest.mark.parametrize("batch", [trusted().drop(columns="age"), np.ones((9, 2)), np.ones((9, 4))])
def test_a_baseline_for_other_columns_is_refused(batch):
    for baseline in (SAMPLE, irstream.fit_baseline(trusted().to_numpy())):
        with pytest.raises(ValueError, match="for other columns"):
            irstream.robust_mean(batch, baseline=baseline)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace("3000", "3001"), "damaged"),
        (lambda text: json.dumps({**json.loads(text), "version": 99}), "newer"),
        (lambda text: "[1, 2]", "not an irstream baseline"),
    ],
)
def test_a_wrong_file_gets_a_refusal_that_says_which(tmp_path, change, message):
    (tmp_path / "baseline.json").write_text(change(SAMPLE.read_text()))
    with pytest.raises(IrstreamError, match=message):
        Baseline.load(tmp_path / "baseline.json")


def test_a_baseline_still_fits_when_most_of_its_columns_are_empty():
    trusted, batch = np.random.default_rng(0).standard_normal((2, 5000, 60))
    trusted[:, :2], batch[:, :2] = trusted[:, :2].round(), batch[:, :2].round()
    batch[:, 2:] = np.nan
    assert irstream.robust_mean(batch, baseline=irstream.fit_baseline(trusted)).flagged_rows == 0
