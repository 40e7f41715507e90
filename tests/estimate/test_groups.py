import numpy as np
import pandas as pd
import pytest

import irstream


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


def test_no_row_is_lost_to_a_missing_label_or_value():
    table = grouped([100, 100]).assign(empty=np.nan)
    table.loc[:9, "shop"] = None
    table.loc[table["shop"] == "s0001", ["x", "y"]] = np.nan
    result = irstream.robust_mean_by(table, "shop").query("column == 'x'")
    assert (result["rows"] + result["skipped_rows"]).sum() == 200
    assert result["mean"].isna().tolist() == [False, True, False]
    assert "missing" in result["warnings"].iloc[1]
    assert list(result.attrs["left_out"]) == ["empty"]
