import numpy as np
import pandas as pd
import pytest

import irstream
from irstream.estimate import groups
from tests.shops import scale_prices, shops


def grouped(sizes, seed=0):
    """Group g has mean g in both columns, and every 20th row is far out."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = rng.standard_normal((len(group), 2)) + group[:, None]
    values[::20] += 500
    return pd.DataFrame(values, columns=["x", "y"]).assign(shop=[f"s{g:04}" for g in group])


def test_each_group_gets_the_estimate_of_its_own_rows(tmp_path):
    table = grouped([300, 40, 1, 2000])
    table.to_parquet(tmp_path / "shops.parquet", row_group_size=500)
    result = irstream.robust_mean_by(tmp_path / "shops.parquet", "shop")
    assert result["group"].tolist() == [f"s000{g}" for g in range(4) for _ in "xy"]
    for shop, rows in table.groupby("shop"):
        alone, lines = irstream.robust_mean(rows), result[result["group"] == shop]
        np.testing.assert_allclose(lines["mean"], alone.mean, atol=1e-9)
        assert lines["flagged_rows"].tolist() == [alone.flagged_rows] * 2


@pytest.mark.parametrize(("sizes", "passes"), [([80] * 3, 2), ([80] * 600, 2), ([70_000] * 3 + [80], 4)])
def test_the_reads_do_not_grow_with_the_groups(sizes, passes):
    result = irstream.robust_mean_by(grouped(sizes), "shop")
    assert result.attrs["passes"] == passes
    assert result["rows"].tolist()[::2] == sizes
    errors = result["mean"] - result["group"].str[1:].astype(int)
    assert (errors.abs() < 5 / np.sqrt(result["rows"])).all()


def small_groups(rng, size):
    """Those with a plain answer come first."""
    clean, bad = rng.standard_normal((size, 4)), np.arange(size)[:, None] < 4
    gaps = np.where(rng.random(clean.shape) < 0.03, np.nan, 0)
    yield from (clean, clean @ rng.standard_normal((4, 4)), np.rint(clean), clean * [1, 1e9, 1e-9, 0])
    yield from (clean + 20 * bad, (clean + 9) * np.where(bad, [1, 1000, 1, 1], 1), clean + 20 * bad + gaps)
    yield from (np.exp(clean), np.where(bad, -9999, clean), clean + 6 * (np.arange(size)[:, None] < size / 4))
    yield from (np.where(bad, 1e308, clean), clean * 1e-170, clean * [1, 1, 1, np.nan])


def test_small_groups_are_settled_at_once_with_the_full_fits_answer(monkeypatch):
    rng, fitted, full_fit = np.random.default_rng(0), [], groups.estimate_group
    parts = [values for size in (60, 100, 110, 300) for values in small_groups(rng, size)]
    table = pd.concat(pd.DataFrame(values).assign(group=at) for at, values in enumerate(parts))
    monkeypatch.setattr(groups, "estimate_group", lambda *given: fitted.append(given[1]) or full_fit(*given))
    result = irstream.robust_mean_by(table, "group")
    assert sum(label % 13 < 7 for label in fitted) <= 3
    for at, values in enumerate(parts):
        alone, lines = irstream.robust_mean(values), result[(result["group"] == at) & (result["count"] > 0)]
        for name in ("mean", "plain_mean", "strict_mean"):
            np.testing.assert_allclose(lines[name], getattr(alone, name), rtol=1e-6)
        assert lines["count"].tolist() == list(alone.counts.values())
        for name in ("rows", "skipped_rows", "flagged_rows", "doubtful_rows", "epsilon"):
            assert lines[name].iloc[0] == pytest.approx(getattr(alone, name))


def test_a_grouped_baseline_settles_what_a_group_alone_cannot():
    baseline, batch = irstream.fit_baseline(shops([300] * 3), by="shop"), shops([300] * 3, seed=1)
    scale_prices(batch, "s0", 120, 3)
    result = irstream.robust_mean_by(batch, "shop", baseline=baseline).query("column == 'price'")
    assert result["mean"].tolist() == pytest.approx([10, 316, 10_000], rel=0.03)


def test_no_row_is_lost_to_a_missing_label_or_value():
    table = grouped([100, 100]).assign(empty=np.nan)
    table.loc[:9, "shop"] = None
    table.loc[table["shop"] == "s0001", ["x", "y"]] = np.nan
    result = irstream.robust_mean_by(table, "shop").query("column == 'x'")
    assert (result["rows"] + result["skipped_rows"]).sum() == 200
    assert result["mean"].isna().tolist() == [False, True, False]
    assert "missing" in result["warnings"].iloc[1]
    assert list(result.attrs["left_out"]) == ["empty"]
