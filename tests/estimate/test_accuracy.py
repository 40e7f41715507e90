"""The default estimator. Errors are ratios to the oracle's, the mean of the good rows of the same draw."""

import numpy as np
import pandas as pd
import pytest

import irstream
from benchmarks.cases import ATTACKS, CLASSIC, LABELLED, attack, classic, labelled

# Bad rows shifted by 2 or 3 overlap the good ones, so no estimator reaches the oracle there.
ALLOWED = {"shift2": 2.1, "shift3": 1.35, "shift5": 1.35}


def ratio(estimate, rows, good):
    return np.linalg.norm(estimate.mean) / np.linalg.norm(rows[good].mean(0))


@pytest.mark.parametrize("name", ATTACKS)
@pytest.mark.parametrize("epsilon", [0.2, "auto"])
def test_attacks_with_a_known_covariance(name, epsilon):
    rows, good = attack(name, 0.2, seed=5)
    estimate = irstream.robust_mean(rows, epsilon, covariance=np.eye(40))
    assert ratio(estimate, rows, good) <= ALLOWED.get(name, 1.04)
    assert estimate.converged
    weights = estimate.weights(rows)
    assert weights.sum() == pytest.approx(1)
    assert weights.max() <= (1 + 1e-9) / (len(rows) * (1 - estimate.epsilon))
    np.testing.assert_allclose(weights @ rows, estimate.mean, atol=1e-9)
    assert estimate.flags(rows).sum() == estimate.flagged_rows


@pytest.mark.parametrize("name", ["far", "near", "shell"])
@pytest.mark.parametrize("share", [0.03, 0.2])
def test_separable_attacks_need_nothing_but_the_data(name, share):
    rows, good = attack(name, share, seed=6)
    estimate = irstream.robust_mean(rows)
    assert ratio(estimate, rows, good) <= 1.05
    assert estimate.epsilon == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("covariance", [None, np.eye(20)])
@pytest.mark.parametrize("seed", range(4))
def test_clean_gaussian_rows_are_left_alone(covariance, seed):
    estimate = irstream.robust_mean(attack("clean", 0, seed, p=20)[0], covariance=covariance)
    assert estimate.flagged_rows == 0
    assert estimate.warnings == ()


def test_the_two_sided_objective_finds_stuck_rows_that_one_side_rewards():
    rows, good = attack("point2", 0.2, seed=0, n=5000, p=20)
    rows[~good] += 0.2 * np.random.default_rng(1).standard_normal((1000, 20))  # near copies, not exact ones
    both, one = (irstream.robust_mean(rows, 0.2, covariance=np.eye(20), two_sided=s) for s in (True, False))
    assert ratio(both, rows, good) < 1.2 < 3 < ratio(one, rows, good)


def test_the_solvers_agree_in_the_default_mode():
    rows, _ = attack("shift3", 0.15, seed=0, n=600, p=5)
    ours, reference = (irstream.robust_mean(rows, covariance=np.eye(5), solver=s) for s in ("dual", "sdp"))
    assert reference.converged
    assert np.linalg.norm(ours.mean - reference.mean) < 0.05 < np.linalg.norm(ours.mean - ours.plain_mean)


SKEWED = {
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "student": lambda rng, shape: rng.standard_t(5, shape),
    "0/1": lambda rng, shape: rng.random(shape) < np.geomspace(0.01, 0.5, shape[1]),
    "counts": lambda rng, shape: rng.poisson(np.geomspace(0.3, 20, shape[1]), shape),
    "mostly zero": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.05),
}


@pytest.mark.parametrize("kind", SKEWED)
@pytest.mark.parametrize("shape", [(100, 1), (1000, 2), (5000, 10)])
def test_honest_skew_is_kept(kind, shape):
    rows = SKEWED[kind](np.random.default_rng(0), shape).astype(float)
    estimate = irstream.robust_mean(rows)
    assert (np.abs(estimate.mean - rows.mean(0)) <= 0.1 * rows.std(0)).all()
    assert estimate.flagged_rows <= 0.01 * len(rows)


@pytest.mark.parametrize("kind", SKEWED)
def test_a_baseline_lets_a_clean_skewed_batch_through(kind):
    trusted, batch = SKEWED[kind](np.random.default_rng(1), (10_000, 8)).reshape(2, -1, 8).astype(float)
    assert irstream.robust_mean(batch, baseline=irstream.fit_baseline(trusted)).epsilon <= 0.001


def correlated(n, seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n, 1)) + 0.3 * rng.standard_normal((n, 8))
    return pd.DataFrame(10 + rows * np.arange(1, 9), columns=list("abcdefgh"))


@pytest.mark.parametrize("with_baseline", [True, False])
def test_rows_that_are_wrong_only_in_combination_are_flagged(with_baseline):
    table = correlated(6000, 0)
    table.iloc[:180] = 10 + np.arange(1, 9) * np.array([1.2, -1.2] * 4) + 0.1 * (table.iloc[:180] - 10)
    estimate = irstream.robust_mean(
        table, baseline=irstream.fit_baseline(correlated(6000, 1)) if with_baseline else None
    )
    flags = estimate.flags(table)
    assert flags[:180].all()
    assert flags[180:].mean() <= 0.001
    assert ((estimate.scores(table) >= 1) == flags).all()


def test_flagged_rows_name_the_columns_to_blame_with_direction():
    table = correlated(4000, 0)
    table.loc[10, "c"] += 100
    table.loc[20, ["a", "g"]] += [-20, 60]
    estimate = irstream.robust_mean(table, baseline=irstream.fit_baseline(correlated(4000, 1)))
    found = estimate.explain(table).set_index("row")
    assert found["columns"].to_dict() == {10: ["c"], 20: ["a", "g"]}
    assert np.sign(found.loc[20, "deviations"]).tolist() == [-1, 1]
    assert found.loc[10, "reason"].startswith("c too high")


def test_copies_of_one_row_are_flagged_as_such():
    table = correlated(5000, 0)
    table.iloc[100:250] = table.iloc[7]
    estimate = irstream.robust_mean(table, baseline=irstream.fit_baseline(correlated(5000, 1)))
    assert estimate.explain(table)["reason"].str.contains("copies").sum() == 151


def assert_only_the_excess_is_left(estimate, rows, good):
    """The error is at most that of the bad rows for which ε has no room."""
    left = ((~good).mean() - estimate.epsilon) / (1 - estimate.epsilon)
    assert not estimate.flags(rows)[good].any()
    assert np.linalg.norm(estimate.mean - rows[good].mean(0)) <= left * np.linalg.norm(rows[~good].mean(0))


@pytest.mark.parametrize("options", [{}, {"covariance": np.eye(10)}])
def test_too_small_an_epsilon_is_respected_and_warned_of(options):
    rows, good = attack("far", 0.2, seed=0, n=2000, p=10)
    estimate = irstream.robust_mean(rows, 0.05, **options)
    assert_only_the_excess_is_left(estimate, rows, good)
    assert (estimate.epsilon, estimate.flagged_rows) == (0.05, 100)
    assert any("Raise epsilon" in text for text in estimate.warnings)


@pytest.mark.parametrize("name", CLASSIC)
def test_the_outliers_of_the_literature_rank_highest(public_data, name):
    rows, bad = classic(name)
    assert set(np.argsort(-irstream.robust_mean(rows).scores(rows))[: bad.sum()]) == set(np.flatnonzero(bad))


@pytest.mark.parametrize("options", [{}, {"scale": "none", "two_sided": False}])
def test_the_first_fourteen_rows_of_hbk_get_no_weight(public_data, options):
    rows, bad = classic("hbk")
    assert not irstream.robust_mean(rows, 0.2, **options).weights(rows)[bad].any()


def test_real_labelled_sets(public_data):
    errors = []
    for data in map(labelled, LABELLED):
        baseline = irstream.fit_baseline(data.trusted)
        assert irstream.robust_mean(data.batch[~data.bad], baseline=baseline).epsilon <= 0.01
        runs = (irstream.robust_mean(data.batch, e, baseline=baseline) for e in (data.told_epsilon, "auto"))
        errors.append([data.error(run.mean) for run in runs])
    assert (np.exp(np.log(errors).mean(0)) < 0.16).all()


@pytest.mark.parametrize("n", [5000, 150_000])
def test_an_epsilon_that_is_just_too_small_is_warned_of(n):
    rows, good = attack("far", 0.103, seed=0, n=n, p=5)
    estimate = irstream.robust_mean(rows, 0.1)
    assert_only_the_excess_is_left(estimate, rows, good)
    assert any("Raise epsilon" in text for text in estimate.warnings)
