import numpy as np
import pandas as pd
import pytest

import irstream
from irstream import IrstreamError


def orders(first=0, n=2000, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "n": first + np.arange(n),
            "customer_id": rng.integers(1000, 9000, n),
            "created": 1.7e9 + 60.0 * (first + np.arange(n)) + rng.uniform(0, 50, n),
            "refunded": (rng.random(n) < 0.004).astype(int),
            "status": rng.choice([200, 201, 503], n, p=[0.9, 0.097, 0.003]),
            "heading": rng.normal(0, 20, n) % 360,
            "price": rng.normal(50, 5, n),
        }
    )


def test_roles_are_inferred_and_said():
    estimate = irstream.robust_mean(orders())
    assert list(estimate.roles.values()) == [*["identifier"] * 3, "code", "code", "angle", "measurement"]
    assert estimate.to_dict()["roles"] == estimate.roles == irstream.fit_baseline(orders()).roles
    assert estimate.flagged_rows == 0
    np.testing.assert_allclose(estimate.mean, orders().mean())


def test_a_sorted_measurement_is_no_counter():
    assert irstream.robust_mean(orders()[["price"]].sort_values("price")).roles == {"price": "measurement"}


def test_the_user_overrules_a_role(cli):
    table = orders()[["customer_id", "price"]]
    table.loc[:39, "customer_id"] += 25_000
    assert irstream.robust_mean(table).flagged_rows == 0
    assert irstream.robust_mean(table, roles={"Customer_ID": "measurement"}).flagged_rows == 40
    table.to_csv("orders.csv", index=False)
    assert "Taken as identifiers: customer_id." in cli("estimate", "orders.csv").out
    assert "40 of 2,000" in cli("estimate", "orders.csv", "--role", "customer_id=measurement").out


@pytest.mark.parametrize(("roles", "message"), [({"price": "key"}, "no role"), ({"cost": "code"}, "'cost'")])
def test_a_wrong_role_is_refused(roles, message):
    with pytest.raises(IrstreamError, match=message):
        irstream.robust_mean(orders(), roles=roles)


def test_counters_and_times_may_go_on_past_the_baseline():
    later = orders(first=50_000, seed=1)
    assert irstream.robust_mean(later, baseline=irstream.fit_baseline(orders())).flagged_rows <= 4


@pytest.mark.parametrize("column", ["n", "customer_id", "created", "status", "heading"])
@pytest.mark.parametrize("trusted", [False, True])
def test_a_gross_fault_counts_in_any_role(column, trusted):
    table = orders(first=2000, seed=1).astype(float)
    table.loc[::50, column] = (table[column] + 10) * 1000
    estimate = irstream.robust_mean(table, baseline=irstream.fit_baseline(orders()) if trusted else None)
    assert estimate.flags(table)[::50].all()
    assert estimate.flagged_rows <= 44
    assert estimate.explain(table)["columns"][0] == [column]


def test_the_mean_of_an_angle_that_wraps_comes_with_its_direction():
    table = orders()
    table["heading"] = (table["heading"] + 10) % 360
    (warning,) = irstream.robust_mean(table).warnings
    assert float(warning.split()[-2]) == pytest.approx(10, abs=1.5)
