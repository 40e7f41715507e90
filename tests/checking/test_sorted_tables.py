import numpy as np
import pandas as pd

import irstream


def by_city(seed):
    """A snapshot that is sorted by city, so that no stretch of it is as wide as the whole."""
    rng = np.random.default_rng(seed)
    levels = np.geomspace(1, 300, 16).repeat(250)
    return pd.DataFrame({"sales": levels * rng.lognormal(0, 0.2, 4000), "age": rng.normal(40, 9, 4000)})


def test_a_sorted_snapshot_passes_against_the_one_before():
    assert irstream.check(by_city(1), irstream.fit_baseline(by_city(0))).findings == []


def test_a_change_that_parts_of_a_short_baseline_show_too_warns_and_says_so():
    batch = by_city(1)
    batch["sales"] += 0.6 * batch["sales"].std()
    (drift,) = [
        found
        for found in irstream.check(batch, irstream.fit_baseline(by_city(0))).findings
        if found.kind == "drift"
    ]
    assert drift.level == "warn"
    assert "between" not in drift.message
    assert "too short" in drift.message
