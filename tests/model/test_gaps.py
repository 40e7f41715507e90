import dask.array as da
import numpy as np
import pandas as pd
import pytest

import irstream
from irstream import IrstreamError


def related(n, width=8, seed=0):
    rng = np.random.default_rng(seed)
    return 10 + rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, width))


def emptied(rows, share, seed=1):
    return np.where(np.random.default_rng(seed).random(rows.shape) < share, np.nan, rows)


@pytest.mark.parametrize("n", [3000, 90_000])
def test_each_mean_is_of_the_good_rows_own_cells(n):
    rows = emptied(related(n), 0.2)
    bad = (np.arange(n) % 20 == 0) & ~np.isnan(rows[:, 2])
    rows[bad, 2] *= 100
    data = da.from_array(rows, chunks=(n // 3, 8))
    estimate = irstream.robust_mean(data, missing="keep")
    flags = estimate.flags(data).compute()
    assert flags[bad].all()
    assert flags[~bad].mean() < 0.001
    np.testing.assert_allclose(estimate.mean, np.nanmean(rows[~flags], 0), atol=1e-4)
    np.testing.assert_allclose(estimate.plain_mean, np.nanmean(rows, 0))
    assert list(estimate.counts.values()) == np.isfinite(rows).sum(0).tolist()
    assert estimate.passes <= 2


@pytest.mark.parametrize(("gappy", "skipped", "warned"), [(40, 40, False), (60, 0, True)])
def test_by_default_rows_are_skipped_only_while_they_are_under_a_twentieth(gappy, skipped, warned):
    rows = related(1000)
    rows[:gappy, 0] = np.nan
    estimate = irstream.robust_mean(rows)
    assert (estimate.skipped_rows, any("--missing keep" in text for text in estimate.warnings)) == (
        skipped,
        warned,
    )
    assert irstream.fit_baseline(rows).rows == 1000 - skipped
    np.testing.assert_allclose(irstream.robust_mean(rows, missing="skip").mean, rows[gappy:].mean(0))
    with pytest.raises(IrstreamError, match=f"{gappy} of the 1,000 rows"):
        irstream.robust_mean(rows, missing="error")


@pytest.mark.parametrize("trusted", [False, True])
def test_a_broken_relation_is_found_and_blamed_among_gaps(trusted):
    rows = related(4000)
    rows[:40, 0] = 10 + np.where(rows[:40, 0] > 10, -2.5, 2.5)
    rows[:, 1:] = emptied(rows[:, 1:], 0.15)
    baseline = irstream.fit_baseline(emptied(related(4000, seed=2), 0.15)) if trusted else None
    estimate = irstream.robust_mean(rows, baseline=baseline, missing="keep")
    found = estimate.explain(rows)
    assert (found.row < 40).sum() >= 39
    assert (found.row >= 40).sum() <= 4
    assert {names[0] for names in found["columns"][found.row < 40]} == {"0"}


def test_columns_that_never_occur_together():
    rows = related(2000, 3)
    rows[:1000, 0] = rows[1000:, 1] = np.nan
    np.testing.assert_allclose(irstream.robust_mean(rows).mean, np.nanmean(rows, 0))


@pytest.mark.parametrize("known", [False, True])
def test_gross_cells_in_most_rows_become_gaps(known, cli):
    good = related(3000, 60)
    wrong = np.random.default_rng(1).random(good.shape) < 0.03
    rows = np.where(wrong, 10 * good, good)
    estimate = irstream.robust_mean(
        rows, baseline=irstream.fit_baseline(related(3000, 60, 2)) if known else None
    )
    np.testing.assert_allclose(estimate.mean, np.nanmean(np.where(wrong, np.nan, good), 0), atol=0.005)
    assert estimate.flags(rows)[wrong.any(1)].all()
    assert any("the means use their other cells" in text for text in estimate.warnings)
    np.save("rows.npy", rows)
    assert "rows have a bad cell" in cli("estimate", "rows.npy").out.splitlines()[0]


def test_clean_quarantines_rows_with_gaps_unless_told_to_keep_them(cli):
    pd.DataFrame(emptied(related(1000, 3), 0.1), columns=list("abc")).to_csv("in.csv", index=False)
    said = cli("clean", "in.csv", "-o", "full.csv", "--quarantine", "out.csv").out
    assert "--missing keep" in said.splitlines()[0]
    assert pd.read_csv("full.csv").notna().all(axis=None)
    cli("clean", "in.csv", "-o", "all.csv", "--quarantine", "none.csv", "--missing", "keep")
    assert len(pd.read_csv("all.csv")) >= 995


def test_real_weather(public_data):
    weather = pd.read_parquet(public_data / "series" / "weather.parquet")
    estimate = irstream.robust_mean(weather)
    assert estimate.mean[estimate.columns.index("wind_speed")] == pytest.approx(10.48, abs=0.02)
    assert estimate.scores(weather).argmax() == weather.wind_speed.argmax()


def test_real_tables_with_no_or_few_complete_rows(public_data):
    secom = irstream.robust_mean(public_data / "tables" / "secom.parquet")
    assert (secom.skipped_rows, np.isfinite(secom.mean).all()) == (0, True)
    source = public_data / "series" / "airquality.parquet"
    readings = pd.read_parquet(source).select_dtypes("number") != -200
    assert irstream.robust_mean(source, missing_values=[-200]).rows == readings.any(axis=1).sum()
