"""With a baseline: what the trusted rows hold is normal, whatever their shape."""

import numpy as np
import pandas as pd
import pytest

import irstream


def plants(n, seed):
    """Three populations on a curve, with a long tail and a mostly zero column."""
    rng = np.random.default_rng(seed)
    load = rng.choice([1, 10, 40], n, p=[0.7, 0.25, 0.05]) * rng.lognormal(0, 0.1, n)
    stops = rng.exponential(20, n) * (rng.random(n) < 0.05)
    return pd.DataFrame(
        {
            "load": load,
            "heat": np.sqrt(load) + rng.normal(0, 0.1, n),
            "cost": rng.lognormal(0, 1.5, n),
            "stops": stops,
        }
    )


@pytest.fixture(scope="module")
def baseline():
    return irstream.fit_baseline(plants(4000, 0))


def test_every_population_is_trusted(baseline):
    assert baseline.epsilon == 0
    np.testing.assert_allclose(baseline.mean, plants(4000, 0).mean())


def test_few_honest_rows_are_flagged(baseline):
    flagged = [
        irstream.robust_mean(plants(2000, seed), baseline=baseline).flagged_rows for seed in range(1, 6)
    ]
    assert sum(flagged) <= 0.001 * 10_000


def test_rows_between_the_populations_are_flagged(baseline):
    batch = plants(2000, 1)
    batch.loc[:39, ["load", "heat"]] = np.random.default_rng(0).normal([25, 1], [1, 0.1], (40, 2))
    flags = irstream.robust_mean(batch, baseline=baseline).flags(batch)
    assert flags[:40].sum() >= 38
    assert flags[40:].mean() < 0.005


@pytest.mark.parametrize("skewed", [False, True])
def test_where_most_rows_are_bad_the_flags_are_not_silently_the_wrong_way_round(skewed):
    rows = np.random.default_rng(0).normal(0, 0.1, (2, 2000, 2))
    trusted, batch = np.exp(2 * rows) if skewed else 1 + rows
    batch[:1200, 0] *= 4
    estimate = irstream.robust_mean(batch, baseline=irstream.fit_baseline(trusted))
    wrong_way = estimate.flags(batch)[1200:].mean() > 0.5
    assert any("the wrong ones were flagged" in text for text in estimate.warnings) == wrong_way
    assert wrong_way or skewed
    # It is the mean of the larger part or of all rows, and nothing in between.
    assert estimate.mean[0] == pytest.approx((batch[:1200] if wrong_way else batch)[:, 0].mean(), rel=0.01)


def test_gross_errors_in_skewed_trusted_rows_are_set_aside():
    trusted = plants(4000, 0)
    trusted.loc[:39, "heat"] *= 1000
    found = irstream.fit_baseline(trusted)
    assert found.epsilon == pytest.approx(0.01)
    np.testing.assert_allclose(found.mean, trusted[40:].mean())


def test_the_file_holds_no_row():
    trusted = plants(400, 0)
    populations = irstream.fit_baseline(trusted).reference.populations
    assert populations.plain_distances(trusted.to_numpy()).min() > 1e-6


@pytest.mark.parametrize("trusted", [False, True])
@pytest.mark.parametrize("broken", [1, 4, 6])
def test_blame_names_the_broken_columns_also_when_most_are(broken, trusted):
    rng = np.random.default_rng(0)
    earlier, batch = 10 + rng.normal(size=(2, 3000, 1)) + 0.3 * rng.normal(size=(2, 3000, 8))
    batch[:60, :broken] *= 3
    estimate = irstream.robust_mean(batch, baseline=irstream.fit_baseline(earlier) if trusted else None)
    blamed = estimate.explain(batch).set_index("row")["columns"][range(60)]
    assert np.mean([sorted(names) == list(map(str, range(broken))) for names in blamed]) >= 0.95


def test_a_column_in_which_most_rows_have_left_the_baseline_is_named():
    trusted, batch = np.random.default_rng(0).lognormal(0, 0.3, (2, 5000, 3))
    baseline = irstream.fit_baseline(trusted)
    assert irstream.robust_mean(batch, baseline=baseline).warnings == ()
    batch[:3000, 1] *= 4
    (warning,) = irstream.robust_mean(batch, baseline=baseline).warnings
    assert "In '1' most rows lie far from the baseline" in warning
    verdict = irstream.check(batch, baseline)
    assert (verdict.status, verdict.warnings) == ("fail", ())
