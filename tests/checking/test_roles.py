"""Identifiers and times always move, and angles wrap."""

import numpy as np
import pandas as pd
import pytest

import irstream
from tests.checking.test_findings import found

ROWS = 600


def readings(rng, run, heading=357.0):
    counter = np.arange(run * ROWS, (run + 1) * ROWS)
    return pd.DataFrame(
        {
            "n": counter,
            "time": 1_700_000_000 + 60 * counter,
            "year": 2020 + run // 8,
            "ticket": rng.uniform(1000, 2000, ROWS) * (1 + run % 5),
            "temp": rng.normal(20, 2, ROWS),
            "vane": rng.normal(heading, 1, ROWS) % 360,
        }
    )


@pytest.fixture(scope="module", params=["baseline", "history"])
def taught(request, tmp_path_factory):
    """Checks a batch against eight earlier ones."""
    rng, roles = np.random.default_rng(0), {"Ticket": "identifier", "vane": "angle"}
    runs = [readings(rng, run) for run in range(8)]
    if request.param == "baseline":
        baseline = irstream.fit_baseline(pd.concat(runs), roles=roles)
        return lambda rows: found(irstream.check(rows, baseline))
    options = {"history": tmp_path_factory.mktemp("runs"), "roles": roles}
    assert [irstream.check(rows, **options).status for rows in runs] == ["pass"] * 8
    return lambda rows: found(irstream.check(rows, **options))


def test_identifiers_may_go_anywhere(taught, rng):
    assert taught(readings(rng, 5004)) == []


def test_a_gross_fault_in_an_identifier_still_counts(taught, rng):
    rows = readings(rng, 9)
    assert taught(rows.assign(time=rows.time * 1000)) == [("drift", "fail", ["time"])]
    rows.loc[100:129, "time"] = 0
    assert taught(rows) == [("contamination", "fail", ["time"])]


def test_an_angle_drifts_round_the_circle(taught, rng):
    rows = readings(rng, 9)
    rows.loc[::60, "vane"] = 0.1
    assert taught(rows) == []
    assert taught(readings(rng, 9, heading=2)) == [("drift", "fail", ["vane"])]
