"""The paper's guarantee: Gaussian good rows, with up to 27% of the rows moved by any amounts.

python -m benchmarks.breakdown [DRAWS]
"""

import sys
import warnings

import numpy as np

import irstream
from benchmarks.reporting import table

BROKEN = 1.0  # the worst column's error, in the good rows' standard deviations
SHARES = (0.05, 0.12, 0.2, 0.27)
_LEPSKI_MOST = 0.207  # the largest ε of its grid


def _magnitude(rng, low, high, size=None):
    return low * (high / low) ** rng.uniform(size=size)


# How far each bad row moves, in standard deviations. Most leave no valley between good rows and bad.
DISTANCES = {
    "every magnitude": lambda rng, size: _magnitude(rng, 3, _magnitude(rng, 30, 1e6), size),
    "Pareto": lambda rng, size: rng.uniform(3, 10) / rng.uniform(size=size) ** rng.uniform(0.5, 2),
    "uniform": lambda rng, size: _magnitude(rng, 10, 1e4) * rng.uniform(size=size),
    "exponential": lambda rng, size: _magnitude(rng, 5, 500) * rng.standard_exponential(size),
    "one cluster": lambda rng, size: np.repeat(_magnitude(rng, 2, 100), size),
    "twelve clusters": lambda rng, size: 4 * _magnitude(rng, 8, 25_000) ** (rng.integers(12, size=size) / 11),
}


def attacked(rng, distances, share, rows, width):
    """The rows, in columns of any unit, and the good ones among them."""
    common = rng.choice([0, 0.7])  # the correlation between columns
    values = np.sqrt(1 - common) * rng.normal(size=(rows, width)) + np.sqrt(common) * rng.normal(
        size=(rows, 1)
    )
    direction = np.eye(width)[0] * rng.choice([-1, 1]) if rng.integers(2) else rng.normal(size=width)
    bad = int(share * rows)
    values[:bad] += distances(rng, bad)[:, None] * direction / np.abs(direction).max()
    values = _magnitude(rng, 0.01, 1000, width) * (values + rng.uniform(0, 20, width))
    return values, values[bad:]


def errors(rng, rows):
    """Each method's error on one attack, drawn at random."""
    share, width = rng.choice(SHARES), rng.choice([1, 3, 10, 40])
    values, good = attacked(rng, DISTANCES[rng.choice(list(DISTANCES))], share, rows, width)
    epsilons = {"defaults": "auto", "told ε": share} | ({"Lepski": "lepski"} if share <= _LEPSKI_MOST else {})
    with warnings.catch_warnings(action="ignore"):
        means = {name: irstream.robust_mean(values, epsilon).mean for name, epsilon in epsilons.items()}
    means["each column's median"] = np.median(values, 0)
    return {name: float(np.max(np.abs(mean - good.mean(0)) / good.std(0))) for name, mean in means.items()}


def main(draws=300):
    rng = np.random.default_rng(0)
    found = [errors(rng, 100_000 if draw % 10 == 9 else (1000, 10_000)[draw % 2]) for draw in range(draws)]
    lines = []
    for method in ("defaults", "told ε", "Lepski", "each column's median"):
        own = np.array([one[method] for one in found if method in one])
        lines.append([method, f"{np.sum(own > BROKEN)} of {len(own)}", np.median(own), own.max()])
    table("Errors in standard deviations", ["", "broken", "median", "worst"], lines)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
