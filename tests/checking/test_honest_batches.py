"""Batches that are like their baseline pass, whatever ties and gaps the table has."""

import numpy as np
import pandas as pd
import pytest

import irstream


def survey(rng, n):
    """Few kinds of row, and a flag that a third of them lack."""
    first, visit = 2.0 * rng.integers(3, 8, n), rng.integers(3, size=n)
    table = pd.DataFrame({"first": first, "age": first + 2 * visit, "visit": visit})
    return table.assign(ill=np.where(rng.random(n) < 0.33, np.nan, rng.random(n) < 0.22))


def storms(rng, n):
    """Only the strongest have a grade."""
    wind = rng.gamma(4, 12, n)
    table = pd.DataFrame({"wind": wind, "pressure": 1020 - 0.6 * wind + rng.normal(0, 4, n)})
    return table.assign(grade=np.where(wind > 64, (wind - 44) // 20, np.nan))


def reports(rng, n):
    """Many rows are 0 in two columns, and a few of those lack the third."""
    silent = rng.random(n) < 0.15
    table = pd.DataFrame(
        {"weeks": rng.integers(1, 53, n) * ~silent, "cases": rng.lognormal(4, 2, n) * ~silent}
    )
    return table.assign(people=np.where(silent & (rng.random(n) < 0.02), np.nan, rng.lognormal(14, 1, n)))


def twins(rng, n):
    """Columns that are nearly the same, each with its own gaps."""
    cells = rng.lognormal(0, 0.5, (n, 1)) + rng.normal(0, 0.01, (n, 4))
    return pd.DataFrame(np.where(rng.random((n, 4)) < [0, 0.5, 0.7, 0.7], np.nan, cells))


def capped(rng, n):
    """One row in fifty is on the floor, which is as far out as any."""
    return pd.DataFrame({"age": np.maximum(rng.gamma(6, 7, n).round(), 15)})


@pytest.mark.parametrize(
    ("make", "n"), [(survey, 5000), (storms, 5000), (reports, 5000), (twins, 300), (capped, 2000)]
)
def test_independent_rows_of_one_kind_pass(make, n):
    rngs = map(np.random.default_rng, range(8))
    verdicts = [irstream.check(make(rng, n), irstream.fit_baseline(make(rng, 2 * n))) for rng in rngs]
    assert sorted(verdict.status for verdict in verdicts) in (["pass"] * 8, [*["pass"] * 7, "warn"])
    assert np.mean([verdict.estimate.flagged_rows for verdict in verdicts]) <= 0.002 * n + 2


def test_skewed_rows_that_vary_a_little_less_are_not_bad_for_being_ordinary(rng):
    baseline = irstream.fit_baseline(rng.gamma(10, 1, (8000, 1)))
    for factor in np.linspace(0.88, 0.95, 8):
        verdict = irstream.check(10 + factor * (rng.gamma(10, 1, (4000, 1)) - 10), baseline)
        assert verdict.status == "pass"
        assert verdict.estimate.flagged_rows <= 4


def test_a_column_may_keep_a_value_for_as_long_as_the_trusted_rows_did(rng):
    table = pd.DataFrame({"x": rng.normal(size=1000), "treated": np.repeat([0, 1], 500)})
    baseline = irstream.fit_baseline(table)
    assert irstream.check(table[670:], baseline).status == "pass"
    assert irstream.check(pd.concat([table[500:]] * 3), baseline).status == "fail"


def test_a_column_that_is_nearly_always_empty_may_be_so_in_a_small_batch(rng):
    def table(n, filled):
        return pd.DataFrame({"x": rng.normal(size=n), "note": np.where(filled, rng.normal(size=n), np.nan)})

    baseline = irstream.fit_baseline(table(4000, np.arange(4000) % 200 == 0))
    assert irstream.check(table(100, False), baseline).status == "pass"
    assert irstream.check(table(10_000, False), baseline).status == "fail"


def test_a_column_that_comes_in_blocks_is_frozen_only_far_beyond_its_record(rng):
    def bookings(*groups):
        sizes = rng.permutation([*groups, *[1] * 300])
        days = np.repeat(rng.integers(1, 365, len(sizes)), sizes)
        return pd.DataFrame({"days_ahead": days, "price": rng.lognormal(4, 0.4, len(days))})

    baseline = irstream.fit_baseline(pd.concat([bookings(5, 8, size) for size in range(10, 18)]))
    frozen = [irstream.check(bookings(5, size), baseline).findings for size in (32, 80)]
    assert [any("frozen" in finding.message for finding in found) for found in frozen] == [False, True]


def test_a_rare_kind_of_trusted_row_may_be_somewhat_commoner_but_not_many_times(rng):
    def flights(n, overnight):
        """Those that land after midnight lie far from the line of all others."""
        leaves = np.append(rng.uniform(6, 20, n - overnight), rng.uniform(22, 24, overnight))
        return rng.permutation(np.column_stack([leaves, (leaves + rng.uniform(2, 3, n)) % 24]))

    baseline = irstream.fit_baseline(flights(600, 10))
    statuses = [irstream.check(flights(600, count), baseline).status for count in (15, 20, 90)]
    assert statuses == ["pass", "warn", "fail"]


def test_a_relation_that_one_trusted_row_makes_is_not_expected_of_a_batch(rng):
    def visits(*heaviest):
        return np.vstack([rng.negative_binomial(0.2, 0.2, (800, 2)), heaviest]).astype(float)

    trusted = np.vstack([visits(*[[30, 2], [2, 30]]), [[150, 150]]])
    verdict = irstream.check(visits([35, 0], [0, 110]), irstream.fit_baseline(trusted))
    assert not any("relation" in finding.message for finding in verdict.findings)


def test_a_small_baseline_excuses_stray_gross_cells_but_not_as_many_in_one_column(rng):
    baseline, batch = irstream.fit_baseline(rng.gamma(9, 1, (120, 12))), rng.gamma(9, 1, (200, 12))
    rows, statuses = np.arange(6), []
    for columns in (rows, 0):
        broken = batch.copy()
        broken[rows, columns] *= 1000
        statuses.append(irstream.check(broken, baseline).status)
    assert statuses[0] != "fail" == statuses[1]
