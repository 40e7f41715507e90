import dask.array as da
import numpy as np
import pandas as pd
import pytest

import irstream
from irstream import IrstreamError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MODES = {
    "auto": {},
    "told": {"epsilon": 0.15},
    "lepski": {"epsilon": "lepski"},
    "paper": {"epsilon": 0.15, "scale": "none", "two_sided": False},
}
every_mode = pytest.mark.parametrize("options", MODES.values(), ids=MODES)


def contaminated(n=2000, p=4):
    rows = np.random.default_rng(0).standard_normal((n, p))
    rows[: n // 10] += 40
    return rows


@every_mode
@pytest.mark.parametrize("row", [[0, 0, 0], [1.5, -2, 1e9]])
@pytest.mark.parametrize("n", [1, 2, 50])
def test_identical_rows_give_that_row_and_no_flag(options, row, n):
    rows = np.tile(row, (n, 1))
    estimate = irstream.robust_mean(rows, **options)
    assert estimate.mean.tolist() == row
    assert not estimate.flags(rows).any()
    assert np.isfinite(estimate.scores(rows)).all()
    assert estimate.converged


@every_mode
def test_seven_of_ten_identical_rows(options):
    """Ten rows cannot show that three are bad. The seven keep their weight, and no row gains on them."""
    for seed in range(15):
        rows = np.vstack([np.ones((7, 3)), np.random.default_rng(seed).standard_normal((3, 3))])
        estimate = irstream.robust_mean(rows, **options)
        assert estimate.weights(rows)[:7].sum() >= 0.7 - 1e-6
        np.testing.assert_allclose(estimate.weights(rows) @ rows, estimate.mean, atol=1e-9)
        assert np.isfinite(estimate.scores(rows)).all()


def test_a_geometric_median_on_tied_rows():
    median = irstream.geometric_median(np.array([0, 0, 0, 10, 20.0])[:, None])
    assert median.point.tolist() == [0]
    assert median.converged


@pytest.mark.parametrize("epsilon", ["auto", 0.15])
def test_a_constant_column_changes_nothing(epsilon):
    rows = contaminated()
    wider = irstream.robust_mean(np.insert(rows, 2, 7.25, axis=1), epsilon)
    np.testing.assert_allclose(
        wider.mean, np.insert(irstream.robust_mean(rows, epsilon).mean, 2, 7.25), atol=1e-12
    )


@every_mode
def test_a_column_that_is_the_sum_of_two_others(options):
    rows = contaminated()
    mean = irstream.robust_mean(np.column_stack([rows, rows[:, 0] + rows[:, 1]]), **options).mean
    assert mean[4] == pytest.approx(mean[0] + mean[1], abs=1e-9)
    assert np.abs(mean).max() < 0.05


@pytest.mark.parametrize("epsilon", ["auto", 0.15])
@pytest.mark.parametrize("share", [0.002, 0.05, 0.4])
def test_a_mostly_zero_column_keeps_its_mean(epsilon, share):
    rows = contaminated(5000)
    rows[:, 0] = np.random.default_rng(1).random(5000) < share
    assert irstream.robust_mean(rows, epsilon).mean[0] == pytest.approx(rows[500:, 0].mean(), rel=0.05)


def test_a_column_that_is_constant_in_the_baseline_makes_other_values_suspect():
    trusted, batch = np.random.default_rng(0).standard_normal((2, 1000, 3))
    trusted[:, 1] = batch[:, 1] = 5
    batch[:20, 1] = 5.5
    estimate = irstream.robust_mean(batch, baseline=irstream.fit_baseline(trusted))
    assert np.flatnonzero(estimate.flags(batch)).tolist() == list(range(20))
    assert estimate.mean[1] == pytest.approx(5, abs=1e-12)


@pytest.mark.parametrize("epsilon", ["auto", 0.15])
@pytest.mark.parametrize("units", [[1e-9, 1, 1e9, 1], [1e-150] * 4, [1e140] * 4])
def test_units_do_not_matter(epsilon, units):
    rows = contaminated()
    np.testing.assert_allclose(
        irstream.robust_mean(rows * units, epsilon).mean / units,
        irstream.robust_mean(rows, epsilon).mean,
        atol=1e-9,
    )


@every_mode
def test_a_huge_offset_costs_no_accuracy(options):
    rows = contaminated()
    shifted, plain = irstream.robust_mean(rows + 1e9, **options), irstream.robust_mean(rows, **options)
    np.testing.assert_allclose(shifted.mean - 1e9, plain.mean, atol=1e-4)
    np.testing.assert_allclose(shifted.covariance, plain.covariance, atol=1e-3)


@pytest.mark.parametrize("epsilon", [0, "auto"])
def test_twenty_million_float32_ones_have_mean_one(epsilon):
    assert irstream.robust_mean(da.ones((20_000_000, 1), dtype="f4", chunks=5_000_000), epsilon).mean[0] == 1


def test_small_integers_do_not_overflow():
    rows = np.random.default_rng(0).integers(32_000, 32_767, (3000, 3)).astype("int16")
    estimate = irstream.robust_mean(rows)
    np.testing.assert_allclose(estimate.mean, rows.mean(0), atol=1e-3)
    np.testing.assert_allclose(estimate.covariance, np.cov(rows.T, bias=True), atol=1)


@every_mode
@pytest.mark.parametrize(
    ("huge", "n"), [(1e300, 2000), (-1.7e308, 2000), (1e300, 80_000), (np.float32(3e38), 80_000)]
)
def test_huge_bad_rows_are_ignored_like_any_others(options, huge, n):
    rows = contaminated(n).astype(type(huge))
    rows[: n // 10] = huge
    estimate = irstream.robust_mean(rows, **options)
    assert np.abs(estimate.mean).max() < 0.05
    assert estimate.flags(rows)[: n // 10].all()
    assert np.isfinite(estimate.scores(rows)).all()
    assert np.isfinite(estimate.plain_mean).all()
    assert "too" in estimate.explain(rows, 1)["reason"][0]


@every_mode
def test_fewer_rows_than_columns_give_a_result_and_a_warning(options):
    rows = np.random.default_rng(0).standard_normal((10, 40))
    estimate = irstream.robust_mean(rows, **options)
    assert np.linalg.norm(estimate.mean) < 1.15 * np.linalg.norm(rows.mean(0))
    assert np.isfinite(estimate.scores(rows)).all()
    assert any("fewer rows" in text for text in estimate.warnings)


@pytest.mark.parametrize("size", [4, 5, 8])
def test_a_handful_of_clean_rows_is_seldom_flagged(size):
    tables = np.random.default_rng(0).standard_normal((30, size, 4))
    assert np.mean([irstream.robust_mean(rows).flagged_rows / size for rows in tables]) < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_few_clean_rows_are_not_flagged(seed):
    assert irstream.robust_mean(np.random.default_rng(seed).standard_normal((32, 11))).flagged_rows <= 1


@pytest.mark.parametrize("gap", [np.nan, np.inf, -np.inf])
def test_an_incomplete_row_is_skipped_and_counted(gap):
    rows = contaminated()
    rows[700, 2] = gap
    estimate = irstream.robust_mean(rows)
    assert (estimate.rows, estimate.skipped_rows, estimate.missing) == (1999, 1, {"2": 1})
    np.testing.assert_array_equal(estimate.mean, irstream.robust_mean(np.delete(rows, 700, 0)).mean)
    assert estimate.weights(rows)[700] == 0
    assert np.isnan(estimate.scores(rows)[700])
    with pytest.raises(ValueError, match="'2'"):
        irstream.robust_mean(rows, missing="error")


@pytest.mark.parametrize("n", [2000, 80_000])
def test_an_empty_column_is_left_out_with_a_warning(n):
    table = pd.DataFrame(contaminated(n), columns=list("abcd")).assign(b=np.nan)
    estimate = irstream.robust_mean(table)
    assert (estimate.columns, estimate.rows, list(estimate.left_out)) == (("a", "c", "d"), n, ["b"])
    assert "'b'" in estimate.warnings[0]
    assert estimate.weights(table).sum() == pytest.approx(1)


@pytest.mark.parametrize("n", [2000, 200_000])
def test_losing_most_rows_is_loud_and_names_the_column(n):
    table = pd.DataFrame(contaminated(n), columns=list("abcd"))
    table.loc[table.index % 50 > 0, "c"] = np.nan
    estimate = irstream.robust_mean(table, missing="skip")
    assert estimate.rows == n // 50
    assert "MOST ROWS" in estimate.warnings[0]
    assert "'c'" in estimate.warnings[0]
    np.testing.assert_allclose(estimate.mean, table.iloc[n // 10 :].dropna().mean(), atol=0.02)


@every_mode
def test_one_column(options):
    assert abs(irstream.robust_mean(contaminated(p=1), **options).mean[0]) < 0.1


@every_mode
def test_the_same_input_gives_the_same_bits(options):
    rows = contaminated(80_000)
    first, second = (irstream.robust_mean(rows, **options) for _ in range(2))
    assert first.mean.tobytes() == second.mean.tobytes()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros((0, 3)), {}, "no rows"),
        ([[1, np.nan], [np.nan, 2]], {"missing": "skip"}, "no complete row"),
        ([[np.nan, np.nan]], {}, "missing"),
        *((np.eye(3), {"epsilon": bad}, "epsilon") for bad in (-0.1, 0.5, np.nan, "half", None, True)),
        (np.eye(3), {"covariance": np.eye(2)}, "3 × 3"),
        (np.eye(2), {"covariance": [[1, 2], [2, 1]]}, "positive semi-definite"),
        (np.eye(2), {"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        (np.eye(2), {"covariance": [[1, 0], [0, np.nan]]}, "NaN"),
        (np.eye(2), {"covariance": "diagonal"}, "isotropic"),
        (np.eye(2), {"two_sided": True}, "covariance"),
        (np.eye(2), {"baseline": np.eye(2)}, "fit_baseline"),
        (np.eye(2), {"solver": "mosek"}, "'dual' or 'sdp'"),
        (np.eye(2), {"iterations": -1}, "iterations"),
        (np.eye(2), {"tol": 0}, "tol"),
        (np.zeros((20_000, 2)), {"solver": "sdp"}, "dual"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        irstream.robust_mean(data, **options)
    assert isinstance(caught.value, IrstreamError)


@pytest.mark.parametrize("function", [irstream.robust_mean, irstream.geometric_median])
def test_by_is_refused_where_there_is_one_result(function):
    with pytest.raises(ValueError, match="robust_mean_by"):
        function(pd.DataFrame(contaminated(), columns=list("abcd")), by="a")


def test_a_labelled_covariance_is_matched_by_name():
    table = pd.DataFrame(contaminated()[200:] * [1, 5, 25, 125], columns=list("abcd"))
    estimate = irstream.robust_mean(table[["d", "b", "a"]], covariance=table.cov())
    assert (estimate.flagged_rows, estimate.warnings) == (0, ())
    with pytest.raises(ValueError, match="labelled"):
        irstream.robust_mean(table, covariance=table.rename(columns={"a": "x"}).cov())
    with pytest.raises(ValueError, match="most"):
        estimate.explain(table, -1)
