"""With the data alone: what is bad, what is doubtful, and what is a code for "no reading"."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import irstream
from benchmarks.breakdown import DISTANCES, attacked
from benchmarks.cases import attack


def error(mean, good):
    return np.abs((mean - good.mean(0)) / good.std(0)).max()


@pytest.mark.parametrize("name", DISTANCES)
def test_no_attack_within_the_papers_share_breaks_the_mean(name):
    rng = np.random.default_rng(7)
    for share, width in ((0.12, 1), (0.2, 10), (0.27, 3)):
        rows, good = attacked(rng, DISTANCES[name], share, 1000, width)
        for epsilon in ("auto", share, *["lepski"] * (share < 0.207)):
            assert error(irstream.robust_mean(rows, epsilon).mean, good) < 0.75


@pytest.mark.parametrize("name", ["uniform", "Pareto", "one cluster"])
def test_bad_rows_that_make_some_columns_look_skewed_break_none(name):
    rng = np.random.default_rng(5)
    for _ in range(40):
        rows, good = attacked(rng, DISTANCES[name], 0.27, 1000, 3)
        assert error(irstream.robust_mean(rows).mean, good) < 1


@pytest.mark.parametrize("epsilon", ["auto", 0.2, "lepski"])
def test_a_ladder_of_factors_in_a_table_larger_than_the_sample(epsilon):
    rng = np.random.default_rng(0)
    rows = rng.normal(20, 3, (100_000, 3))
    rows[::5, 1] *= 2 * 500 ** rng.random(20_000)
    estimate = irstream.robust_mean(da.from_array(rows, chunks=(30_000, 3)), epsilon)
    assert estimate.mean[1] == pytest.approx(20, abs=0.15)
    assert estimate.passes == 2


@pytest.mark.parametrize("known", [{}, {"covariance": np.eye(40)}])
@pytest.mark.parametrize("name", ["shell", "far"])
def test_told_that_nearly_half_are_bad(name, known):
    rows, good = attack(name, 0.45, seed=4, n=5000)
    estimate = irstream.robust_mean(rows, 0.45, **known)
    assert np.linalg.norm(estimate.mean) < 1.01 * np.linalg.norm(rows[good].mean(0))


def trips(n=4000, seed=0):
    """A tenth go to the airport, which shows in every column."""
    rng = np.random.default_rng(seed)
    miles = np.where(rng.random(n) < 0.1, rng.normal(40, 2, n), rng.gamma(2, 1, n))
    fare, minutes = 3 + miles * rng.lognormal(1, 0.1, n), miles * rng.lognormal(1.5, 0.3, n)
    riders = rng.choice([1, 2, 3, 5, 6], n, p=[0.72, 0.15, 0.06, 0.04, 0.03])
    return pd.DataFrame({"miles": miles, "fare": fare, "minutes": minutes, "riders": riders})


def tail(n=4000):
    rng = np.random.default_rng(0)
    claim = rng.lognormal(5, 1.6, n)
    return pd.DataFrame({"claim": claim, "days": np.log(claim) + rng.normal(0, 1, n)})


def test_a_long_tail_is_kept_counted_and_warned_of(cli):
    table = tail()
    estimate = irstream.robust_mean(table)
    assert estimate.flagged_rows <= 1
    assert estimate.mean[0] == pytest.approx(table.claim.mean(), rel=0.06)
    rest = table.nsmallest(len(table) - estimate.doubtful_rows - estimate.flagged_rows, "claim")
    np.testing.assert_allclose(estimate.strict_mean, rest.mean(), rtol=0.03)  # a few are far in days
    assert estimate.warnings == ()  # the other column shows the tail to be honest
    assert ["cannot tell" in text for text in irstream.robust_mean(table[["claim"]]).warnings] == [True]
    table.to_csv("claims.csv", index=False)
    assert f"Doubtful: {estimate.doubtful_rows} far rows" in cli("estimate", "claims.csv").out


@pytest.mark.parametrize("spread", [0.3, 0.45, 0.6, 0.8])
@pytest.mark.parametrize("width", [1, 5])
def test_mild_skew_is_not_taken_for_a_gaussian_with_bad_rows(spread, width):
    rows = np.random.default_rng(0).lognormal(3, spread, (4000, width))
    for variant in (rows, -rows):
        assert error(irstream.robust_mean(variant).mean, variant) < 0.04


def test_gross_cells_in_a_small_table_are_not_put_down_to_skew():
    rows = np.random.default_rng(0).normal(20, 2, (100, 10))
    rows[:3, 4] *= 1000
    estimate = irstream.robust_mean(rows)
    assert (estimate.flagged_rows, estimate.warnings) == (3, ())


def test_skew_far_from_zero_and_a_price_list_are_honest():
    rng = np.random.default_rng(0)
    prices = rng.choice(
        [4.99, 9.99, 19.99, 49, 99, 199, 499], (3000, 2), p=[0.3, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02]
    )
    for rows in (100 + rng.lognormal(0, 0.5, (3000, 4)), prices):
        assert error(irstream.robust_mean(rows).mean, rows) < 0.04


@pytest.mark.parametrize("mean", [4, 8, 20, 60, 600])
@pytest.mark.parametrize("shape", [(500, 1), (4000, 1), (4000, 2)])
def test_the_steps_between_counts_are_no_valleys(mean, shape):
    assert irstream.robust_mean(np.random.default_rng(0).poisson(mean, shape)).flagged_rows <= 1


def test_honest_maps_of_air_temperature_are_left_alone(public_data):
    assert irstream.robust_mean(public_data / "zarr" / "air_temperature.zarr").flagged_rows == 0


def test_a_baseline_or_an_epsilon_settles_the_doubt():
    table = tail(8000)
    trusted = irstream.robust_mean(table[4000:], baseline=irstream.fit_baseline(table[:4000]))
    assert (trusted.doubtful_rows, trusted.warnings) == (0, ())
    assert trusted.flagged_rows <= 2
    told = irstream.robust_mean(table, 0.2)
    assert told.doubtful_rows == 0
    assert told.flagged_rows >= irstream.robust_mean(table).doubtful_rows


def test_a_fault_in_one_column_goes_and_a_tail_that_shows_in_others_stays():
    table = trips()
    table = table[table.miles < 30].reset_index(drop=True)
    honest = table.copy()
    table.loc[::25, "fare"] *= 100
    flags = irstream.robust_mean(table).flags(table)
    assert flags[::25].all()
    assert flags.sum() <= len(flags[::25]) + 0.005 * len(table)
    assert irstream.robust_mean(honest).flagged_rows <= 0.005 * len(table)


def test_more_far_rows_than_the_paper_allows_are_doubtful_and_not_bad():
    table = trips()[["minutes", "riders"]]
    table.loc[:1599, "minutes"] += 1e6
    estimate = irstream.robust_mean(table)
    assert (estimate.flagged_rows, estimate.doubtful_rows >= 1600) == (0, True)
    assert estimate.strict_mean[0] < 50
    assert any("cannot tell" in text for text in estimate.warnings)


@pytest.mark.parametrize(("code", "shown"), [(-200, "-200"), (-999, "-999"), (9.96921e36, "9.96921e+36")])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.8])
def test_a_code_for_no_reading_is_named_however_many_rows_hold_it(code, shown, share):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"dust": rng.lognormal(3, 0.5, 3000), "heat": rng.normal(20, 2, 3000)})
    absent = rng.random(3000) < share
    estimate = irstream.robust_mean(table.assign(dust=table.dust.mask(absent, code)))
    assert any(f"{shown} in 'dust'" in text for text in estimate.warnings)
    assert estimate.mean[0] == pytest.approx(table.dust[~absent].mean(), rel=0.01)


def test_a_lone_spike_of_zeros_is_named_and_honest_zeros_are_not():
    rng = np.random.default_rng(0)
    rain = rng.exponential(3, 3000) * (rng.random(3000) < 0.2)
    table = pd.DataFrame({"pressure": rng.normal(1013, 8, 3000) * (np.arange(3000) >= 300), "rain": rain})
    estimate = irstream.robust_mean(table)
    (named,) = [text for text in estimate.warnings if "no reading" in text]
    assert "0 in 'pressure' (10%" in named
    assert "rain" not in named.partition("To treat it")[0]
    assert estimate.flagged_rows == 300


@pytest.mark.parametrize("value", [0, 1000])
def test_a_floor_or_cap_that_goes_with_other_columns_is_named_and_kept(value):
    rng = np.random.default_rng(0)
    age = rng.gamma(5, 8, 4000)
    special = age + rng.normal(0, 8, 4000) < 30
    table = pd.DataFrame({"age": age, "fee": np.where(special, value, rng.uniform(300, 400, 4000))})
    table["visits"] = rng.poisson(age / 10)
    estimate = irstream.robust_mean(table)
    assert special.mean() > 0.3
    assert estimate.flagged_rows < 20
    assert estimate.mean[1] == pytest.approx(table.fee.mean(), rel=0.01)
    assert any(f"{value:,} in 'fee'" in text for text in estimate.warnings)


def test_small_real_tables_keep_most_of_their_rows(public_data):
    tables = (pd.read_parquet(path)[-300:] for path in sorted((public_data / "real").glob("*.parquet")))
    assert np.mean([irstream.robust_mean(table).flagged_rows / 300 for table in tables]) < 0.07


def test_doubtful_rows_do_not_spend_the_epsilon_that_a_cluster_needs():
    rows, good = attack("shell", 0.45, seed=6, n=10_000)
    assert (irstream.robust_mean(rows, 0.45).flags(rows) == ~good).all()


def test_the_faulty_diamonds(public_data):
    stones = pd.read_parquet(public_data / "tables" / "diamonds.parquet")
    sizes = stones[["x", "y", "z"]]
    faulty, flags = ((sizes == 0) | (sizes > 30)).any(axis=1), irstream.robust_mean(stones).flags(stones)
    assert (faulty.sum(), flags[faulty].sum()) == (23, 23)
    assert flags[~faulty].sum() < 100


def test_cleaning_taxi_trips_keeps_their_revenue(public_data, tmp_path):
    source = public_data / "series" / "taxis.parquet"
    irstream.clean(source, tmp_path / "kept.parquet", tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "kept.parquet").total.sum() > 0.99 * pd.read_parquet(source).total.sum()


@pytest.mark.parametrize("ones", [0.05, 0.9])
def test_a_measurement_that_is_swapped_into_a_flag_is_doubted(ones):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"age": rng.uniform(18, 90, 2000).round(), "member": 1.0 * (rng.random(2000) < ones)}
    )
    table["spent"] = rng.lognormal(3, 1, 2000)
    assert irstream.robust_mean(table[["age", "member"]]).doubtful_rows == 0
    table.loc[:399, ["age", "member"]] = table.loc[:399, ["member", "age"]].to_numpy(copy=True)
    estimate = irstream.robust_mean(table)
    assert estimate.strict_mean[1] == pytest.approx(ones, abs=0.03)
    assert "'member'" in " ".join(estimate.warnings)


def test_values_that_dwarf_the_codes_are_doubted():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"class": 80.0 * rng.integers(1, 300, 2000), "mark": rng.normal(40, 9, 2000)})
    table.loc[:59, "class"] *= rng.uniform(20, 1000, 60)
    estimate = irstream.robust_mean(table)
    assert estimate.strict_mean[0] == pytest.approx(table["class"][60:].mean(), rel=0.05)
    assert "'class'" in " ".join(estimate.warnings)
