import numpy as np
import pytest

from benchmarks.cases import attack
from irstream.errors import InputError
from irstream.solvers import Cloud, Problem, dual, sdp
from irstream.solvers.ramp import threshold_for, trimmed_shares
from irstream.solvers.spectrum import largest, leading

TOLERANCE = 1e-3


def objective(points, problem, weights):
    """The objective straight from its definition."""
    centred = points - problem.centre
    values = np.linalg.eigvalsh((centred.T * weights) @ centred - weights.sum() * problem.target)
    worst = np.abs(values).max() if problem.two_sided else values[-1]
    if problem.price is None:
        return worst / weights.sum()
    return (max(worst, 0) + problem.price * (1 - weights).sum()) / len(points)


@pytest.mark.parametrize("name", ["clean", "far", "shift2", "point2", "eigen", "spokes"])
@pytest.mark.parametrize(
    ("known", "two_sided", "price"),
    [(False, False, None), (True, False, None), (True, True, None), (True, False, 2.0), (True, True, 0.4)],
)
def test_dual_reaches_the_optimum_of_the_semidefinite_program(name, known, two_sided, price):
    points, _ = attack(name, 0.15, seed=len(name), n=250, p=6)
    stretch = np.linspace(0.5, 1, 6)
    points = points * stretch
    target = np.diag(stretch**2) * known
    problem = Problem(250, 30.5, np.median(points, 0), target, TOLERANCE, 0.1, price, two_sided)
    ours, reference = dual.solve(Cloud(points), problem), sdp.solve(Cloud(points), problem)
    optimum = objective(points, problem, reference.weights)
    allowed = TOLERANCE * max(abs(optimum), 0.1)

    assert reference.gap < 1e-4
    assert ours.gap <= TOLERANCE
    assert 0 <= ours.weights.min() <= ours.weights.max() <= 1
    assert (1 - ours.weights).sum() <= 30.5 + 1e-6
    assert objective(points, problem, ours.weights) == pytest.approx(ours.objective, abs=1e-9)
    assert -1e-5 <= ours.objective - optimum <= allowed * 1.01


def test_the_certificate_is_never_better_than_the_truth():
    points, _ = attack("shift3", 0.2, seed=0, n=300, p=8)
    problem = Problem(300, 60, np.median(points, 0), np.eye(8), 0.2, 1.0)
    loose, optimum = dual.solve(Cloud(points), problem), sdp.solve(Cloud(points), problem).objective
    assert 1e-4 < problem.gap(loose.objective, optimum) <= loose.gap


@pytest.mark.parametrize("seed", range(30))
def test_the_threshold_spends_exactly_the_budget(seed):
    rng = np.random.default_rng(seed)
    scores = np.round(rng.standard_normal(60) ** 3, rng.integers(0, 3))  # rounding makes ties
    budget, ramp = rng.choice([0, 0.3, 7, 11.6, 29]), rng.choice([1e-6, 0.1, 50])
    assert trimmed_shares(scores, threshold_for(scores, budget, ramp), ramp).sum() == pytest.approx(
        budget, abs=1e-6
    )


def test_wide_spectra_agree_with_the_dense_decomposition():
    noise = np.random.default_rng(0).standard_normal((400, 400))
    matrix = noise + noise.T - 5 * np.eye(400)
    values = np.linalg.eigvalsh(matrix)
    np.testing.assert_allclose(leading(matrix, 3)[0], values[:-4:-1], rtol=1e-6)
    assert largest(matrix, two_sided=True) == pytest.approx(-values[0], rel=1e-6)
    assert largest(np.zeros((400, 400))) == 0


def test_sdp_refuses_what_it_cannot_finish_and_names_dual():
    with pytest.raises(InputError, match="dual"):
        sdp.check_size(5_000, 50)
