"""The paper's four experiments, the two solvers side by side, and the constant in Lepski's rule.

python -m benchmarks.paper
"""

import time
from itertools import product
from unittest.mock import patch

import numpy as np

import irstream
from benchmarks.cases import attack
from benchmarks.reporting import figure, geometric_mean, save, table
from irstream.estimate.settings import BREAKDOWN

DRAWS = 50
PUBLISHED = {"irstream": 0.318, "oracle": 0.314, "geometric median": 1.22, "mean": 6.34}


def exact(rows, epsilon, **options):
    """Algorithm 1 with Σ = I, unless another covariance is given."""
    options = {"covariance": np.eye(rows.shape[1]), **options}
    return irstream.robust_mean(rows, epsilon, scale="none", two_sided=False, **options)


def mean_error(name, epsilon, n, p, **options):
    draws = (attack(name, epsilon, seed, n, p)[0] for seed in range(DRAWS))
    return np.mean([np.linalg.norm(exact(rows, epsilon, **options).mean) for rows in draws])


def comparison(epsilon, n, p):
    """Each estimator's mean error on the same draws of far outliers."""
    errors = []
    for rows, good in (attack("far", epsilon, seed, n, p) for seed in range(DRAWS)):
        means = {
            "irstream": exact(rows, epsilon).mean,
            "oracle": rows[good].mean(0),
            "geometric median": irstream.geometric_median(rows).point,
            "coordinate median": np.median(rows, 0),
            "mean": rows.mean(0),
        }
        errors.append(np.linalg.norm(list(means.values()), axis=1))
    return dict(zip(means, np.mean(errors, 0), strict=True))


def draw_comparison(axis, values, results):
    for name in results[0]:
        style = {"irstream": "o-", "oracle": "k--"}.get(name, ".-")
        axis.plot(values, [result[name] for result in results], style, label=name)
    axis.set(yscale="log", ylabel="error")


def experiments():
    canvas, (steps, breakdown, by_share, by_rows) = figure(2, 2, 10, 7)
    for n in (100, 500, 1000):
        steps.plot([mean_error("near", 0.2, n, 9, iterations=k) for k in range(7)], "o-", label=f"n = {n}")
    steps.set(title="Along the steps (p = 9, ε = 0.2)", xlabel="step", ylabel="error", yscale="log")
    steps.legend()

    shares = np.round(np.arange(0.02, 0.45, 0.02), 2)
    errors = [mean_error("eigen", e, 500, 5, iterations=30 if e > BREAKDOWN else None) for e in shares]
    breakdown.plot(shares, errors, "o-")
    breakdown.axvline(BREAKDOWN, color="k", linestyle="--")
    breakdown.set(title="Breakdown (n = 500, p = 5)", xlabel="ε", ylabel="error")
    table("Breakdown", ["ε", *map(str, shares[1::2])], [["error", *errors[1::2]]])

    shares = [0.02, 0.05, 0.1, 0.15, 0.2, 0.25]
    results = [comparison(epsilon, 500, 20) for epsilon in shares]
    draw_comparison(by_share, shares, results)
    by_share.set(title="By share (n = 500, p = 20)", xlabel="ε")
    ours = results[shares.index(0.2)]
    table(
        "n = 500, p = 20, ε = 0.2", ["", "published", "here"], [[k, v, ours[k]] for k, v in PUBLISHED.items()]
    )

    sizes = [10, 30, 100, 300, 1000]
    draw_comparison(by_rows, sizes, [comparison(0.1, n, 10) for n in sizes])
    by_rows.set(title="By rows (p = 10, ε = 0.1)", xlabel="n", xscale="log")
    by_rows.legend()
    save(canvas, "paper")


def solvers():
    """One weight subproblem about the geometric median, by each solver."""
    lines = []
    exact(attack("far", 0.1, 0, 50, 2)[0], 0.1, solver="sdp")  # imports are not the solver's time
    for (name, share), known in product(
        (("far", 0.2), ("far", 0.1), ("shift3", 0.2), ("eigen", 0.2)), (1, 0)
    ):
        rows, _ = attack(name, share, 0, 2000, 20)
        centred = rows - irstream.geometric_median(rows).point
        seconds, values = {}, {}
        for solver in ("sdp", "dual", "dual", "dual"):
            start = time.perf_counter()
            estimate = exact(
                rows, 0.2, covariance=np.eye(20) if known else None, solver=solver, iterations=1, tol=1e-3
            )
            seconds[solver] = min(time.perf_counter() - start, seconds.get(solver, np.inf))
            values[solver] = np.linalg.eigvalsh((centred.T * estimate.weights(rows)) @ centred)[-1] - known
        off = (values["dual"] - values["sdp"]) / abs(values["sdp"])
        lines.append(
            [
                f"{name}, {share:.0%}",
                "I" if known else "unknown",
                values["sdp"],
                f"{off:.0e}",
                round(seconds["sdp"] / seconds["dual"]),
            ]
        )
    table(
        "n = 2,000, p = 20, ε = 0.2",
        ["bad rows", "Σ", "optimum", "dual above it, relative", "times faster"],
        lines,
    )


def lepski_constant():
    names = ("clean", "far", "near", "shell", "shift3", "eigen")
    cases = list(product(names, (0.03, 0.1, 0.18), ((500, 20), (5000, 10))))
    lines = []
    for constant in (1, 0.3, 0.1, 0.03):
        ratios, clean = [], []
        with patch("irstream.estimate.lepski.CONSTANT", constant):
            for seed, (name, share, size) in enumerate(cases):
                rows, good = attack(name, share, seed, *size)
                estimate = exact(rows, "lepski")
                ratios.append(np.linalg.norm(estimate.mean) / np.linalg.norm(rows[good].mean(0)))
                clean += [estimate.epsilon] * (name == "clean")
        lines.append([str(constant), geometric_mean(ratios), max(ratios), f"{np.mean(clean):.3f}"])
    table("Lepski's constant", ["constant", "error / oracle", "worst", "ε on clean rows"], lines)


if __name__ == "__main__":
    experiments()
    solvers()
    lepski_constant()
