import numpy as np
import pytest

import irstream
from benchmarks.check_rates import table


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def baseline():
    """Of 8 correlated Gaussian columns, as `batch` makes them."""
    return irstream.fit_baseline(table("gaussian", 20_000, 8, np.random.default_rng(0)))


@pytest.fixture
def batch(rng):
    return lambda rows: table("gaussian", rows, 8, rng)
