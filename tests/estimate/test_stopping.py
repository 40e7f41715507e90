"""Each way in which a fit ends is reported as what it is."""

import cvxpy
import numpy as np
import pytest

import irstream
from benchmarks.cases import attack
from irstream import IrstreamError

PAPER = {"scale": "none", "two_sided": False}
ROWS = attack("shift3", 0.15, seed=0, n=600, p=5)[0]
CLEAN = attack("clean", 0, seed=0, n=600, p=5)[0]


@pytest.mark.parametrize(
    ("rows", "options", "reason"),
    [
        (CLEAN, {"covariance": np.eye(5)}, "within noise"),
        (ROWS, {"epsilon": 0.2, **PAPER}, "settled"),
        (ROWS, {"epsilon": 0.2, "covariance": np.eye(5), **PAPER}, "early stop"),
        (ROWS, {"epsilon": 0.2, "iterations": 2, **PAPER}, "iterations"),
        (ROWS, {"epsilon": 0}, "plain mean"),
        (ROWS, {"epsilon": 0.3, **PAPER}, "geometric median"),
    ],
)
def test_stop_reasons(rows, options, reason):
    estimate = irstream.robust_mean(rows, **options)
    assert (estimate.stop_reason, estimate.converged) == (reason, True)


def test_a_tolerance_that_cannot_be_met_is_not_called_converged():
    estimate = irstream.robust_mean(ROWS, 0.2, tol=1e-15, iterations=1, **PAPER)
    assert not estimate.converged
    assert any("did not converge" in text for text in estimate.warnings)
    assert np.linalg.norm(estimate.mean) < np.linalg.norm(estimate.plain_mean)


@pytest.mark.parametrize("raises", [True, False])
def test_a_failed_convex_solve_gives_an_error_and_no_number(monkeypatch, raises):
    def fail(problem, **options):
        if raises:
            raise cvxpy.SolverError("numerical trouble")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(IrstreamError, match="dual"):
        irstream.robust_mean(ROWS, 0.2, solver="sdp", **PAPER)
