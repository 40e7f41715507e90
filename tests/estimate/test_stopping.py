"""Each way in which a fit ends is reported as what it is."""

import re

import cvxpy
import numpy as np
import pytest

import irstream
from benchmarks.cases import attack
from irstream.errors import SolverError
from irstream.solvers import ascent

PAPER = {"scale": "none", "two_sided": False}
ROWS = attack("shift3", 0.15, seed=0, n=600, p=5)[0]
CLEAN = attack("clean", 0, seed=0, n=600, p=5)[0]


ENDINGS = [
    (CLEAN, {"covariance": np.eye(5)}, "within noise"),
    (ROWS, {"epsilon": 0.2, **PAPER}, "settled"),
    (ROWS, {"epsilon": 0.2, "covariance": np.eye(5), **PAPER}, "early stop"),
    (ROWS, {"epsilon": 0.2, "iterations": 2, **PAPER}, "iterations"),
    (ROWS, {"epsilon": 0}, "plain mean"),
    (ROWS, {"epsilon": 0.3, **PAPER}, "geometric median"),
]


def test_every_documented_reason_has_a_case():
    documented = irstream.Estimate.__doc__.partition("stop_reason:")[2].partition("passes:")[0]
    assert set(re.findall('"(.*?)"', documented)) == {reason for _, _, reason in ENDINGS}


@pytest.mark.parametrize(("rows", "options", "reason"), ENDINGS)
def test_stop_reasons(rows, options, reason):
    estimate = irstream.robust_mean(rows, **options)
    assert (estimate.stop_reason, estimate.converged) == (reason, True)


def test_a_tolerance_that_cannot_be_met_is_not_called_converged():
    estimate = irstream.robust_mean(ROWS, 0.2, tol=1e-15, iterations=1, **PAPER)
    assert not estimate.converged
    assert any("did not converge" in text for text in estimate.warnings)
    certified = irstream.robust_mean(ROWS, 0.2, tol=1e-4, iterations=1, **PAPER)
    np.testing.assert_allclose(estimate.mean, certified.mean, atol=0.005)


@pytest.mark.parametrize("raises", [True, False])
def test_a_failed_convex_solve_gives_an_error_and_no_number(monkeypatch, cli, tmp_path, raises):
    def fail(problem, **options):
        if raises:
            raise cvxpy.SolverError("numerical trouble")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(SolverError, match="dual"):
        irstream.robust_mean(ROWS, 0.2, solver="sdp", **PAPER)
    np.save("rows.npy", ROWS)
    run = cli(
        "estimate", "rows.npy", "--epsilon", 0.2, "--solver", "sdp", "--scale", "none", "-o", "mean.json"
    )
    assert (run.code, run.out, run.err.count("\n")) == (3, "", 1)
    assert not (tmp_path / "mean.json").exists()


def test_a_default_solver_that_runs_out_of_steps_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(ascent, "_MOST_EVALUATIONS", 0)
    estimate = irstream.robust_mean(ROWS, 0.2, iterations=1, tol=1e-3, **PAPER)
    assert (estimate.converged, estimate.gap > 1e-3) == (False, True)
    assert any("did not converge" in text for text in estimate.warnings)
    assert np.linalg.norm(estimate.mean) < np.linalg.norm(estimate.plain_mean)
