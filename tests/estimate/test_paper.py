"""The paper-exact mode, against the paper and against a reference that reads like it."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import ortho_group

import irstream
from benchmarks.cases import attack
from irstream.estimate.lepski import balls_meet
from irstream.estimate.loop import paper_steps

EXACT = {"scale": "none", "two_sided": False}


def reference(rows, epsilon, covariance, steps):
    n = len(rows)
    mean = minimize(lambda m: np.linalg.norm(rows - m, axis=1).sum(), np.median(rows, 0), tol=1e-12).x
    for _ in range(steps):
        w, z = cp.Variable(n, nonneg=True), rows - mean
        spread = z.T @ cp.diag(w) @ z - covariance
        constraints = [cp.sum(w) == 1, w <= 1 / (n - n * epsilon)]
        cp.Problem(cp.Minimize(cp.lambda_max((spread + spread.T) / 2)), constraints).solve(cp.CLARABEL)
        mean = w.value @ rows
    return mean


@pytest.mark.parametrize("solver", ["dual", "sdp"])
@pytest.mark.parametrize("known", [True, False])
def test_both_algorithms_match_the_reference(solver, known):
    rows, _ = attack("shift3", 0.15, seed=1, n=120, p=3)
    covariance = np.diag([1.0, 0.8, 0.6])
    estimate = irstream.robust_mean(
        rows, 0.15, covariance=covariance if known else None, solver=solver, iterations=3, tol=1e-5, **EXACT
    )
    # The objective is flat near its optimum, so means agree less closely than objectives do.
    np.testing.assert_allclose(estimate.mean, reference(rows, 0.15, covariance * known, 3), atol=5e-3)
    assert len(estimate.history) == 3
    assert estimate.converged
    weights = estimate.weights(rows)
    np.testing.assert_allclose(weights @ rows, estimate.mean, atol=1e-5)
    assert weights.max() <= (1 + 1e-5) / (120 * 0.85)


def test_the_papers_table_is_within_one_per_cent_of_the_oracle():
    draws = [attack("far", 0.2, seed, n=500, p=20) for seed in range(50)]
    ours = [irstream.robust_mean(rows, 0.2, covariance=np.eye(20), **EXACT).mean for rows, _ in draws]
    oracle = [rows[good].mean(0) for rows, good in draws]
    assert np.linalg.norm(ours, axis=1).mean() <= 1.01 * np.linalg.norm(oracle, axis=1).mean()


@pytest.mark.parametrize("seed", range(12))
def test_the_estimate_follows_a_shift_a_rotation_and_a_scaling(seed):
    rng = np.random.default_rng(seed)
    rows, _ = attack(["far", "shift3", "shell"][seed % 3], 0.1, seed, n=300, p=5)
    rotation, factor = ortho_group.rvs(5, random_state=seed), 10.0 ** rng.integers(-9, 9)
    shift = 100 * factor * rng.standard_normal(5)
    covariance = np.diag(np.linspace(1, 2, 5)) if seed % 2 else None
    moved = None if covariance is None else factor**2 * rotation.T @ covariance @ rotation
    before = irstream.robust_mean(rows, 0.15, covariance=covariance, **EXACT).mean
    after = irstream.robust_mean(factor * rows @ rotation + shift, 0.15, covariance=moved, **EXACT).mean
    np.testing.assert_allclose((after - shift) / factor, before @ rotation, atol=1e-6)


def test_the_number_of_steps_is_the_papers():
    assert [paper_steps(epsilon, 20) for epsilon in (1e-9, 0.1, 0.2, 0.28)] == [3, 5, 11, 0]


def test_past_the_breakdown_point_the_paper_gives_the_geometric_median_and_a_warning():
    rows, _ = attack("far", 0.3, seed=0, n=400, p=4)
    estimate = irstream.robust_mean(rows, 0.3, **EXACT)
    np.testing.assert_array_equal(estimate.mean, irstream.geometric_median(rows).point)
    assert "no guarantee" in estimate.warnings[0]


@pytest.mark.parametrize("covariance", [np.eye(10), "isotropic"])
def test_lepskis_rule_follows_the_true_share(covariance):
    for share, low, high in ((0, 0, 0.01), (0.05, 0.04, 0.1), (0.2, 0.2, 0.21)):
        rows, good = attack("far", share, seed=0, n=4000, p=10)
        estimate = irstream.robust_mean(rows, "lepski", covariance=covariance, **EXACT)
        assert low <= estimate.epsilon <= high
        assert np.linalg.norm(estimate.mean) < 1.05 * np.linalg.norm(rows[good].mean(0))
        assert estimate.converged


def test_balls_that_overlap_in_pairs_need_not_meet():
    corners = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])  # the middle is 0.577 from each
    assert not balls_meet(corners, np.full(3, 0.55))
    assert balls_meet(corners, np.full(3, 0.6))


def test_the_geometric_median_minimises_the_summed_distance():
    rows = np.random.default_rng(0).lognormal(size=(300, 4))
    best = minimize(lambda m: np.linalg.norm(rows - m, axis=1).sum(), rows.mean(0), tol=1e-12).x
    median = irstream.geometric_median(rows)
    assert median.converged
    np.testing.assert_allclose(median.point, best, atol=1e-5)
