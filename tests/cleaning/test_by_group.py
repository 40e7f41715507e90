import numpy as np
import pandas as pd
import pytest
import xarray

import irstream
from tests.shops import scale_prices, shops


@pytest.mark.parametrize("trusted", [False, True])
def test_the_tripled_prices_of_one_cheap_shop_are_quarantined(cli, trusted):
    batch = shops([1200] * 30, seed=1)
    rows = scale_prices(batch, "s0", 300, 3)
    batch.to_parquet("batch.parquet")
    if trusted:
        irstream.fit_baseline(shops([1000] * 30), by="shop").save("b.json")
    flags = ("--baseline", "b.json") if trusted else ("--by", "shop")
    run = cli("clean", "batch.parquet", *flags, "-o", "kept.parquet", "--quarantine", "bad.parquet")
    bad = pd.read_parquet("bad.parquet")
    assert bad["irstream_row"].tolist() == rows
    assert pd.read_parquet("kept.parquet").equals(batch.drop(bad["irstream_row"]).reset_index(drop=True))
    assert run.out.splitlines()[5].split() == ["s0", "1,200", "300", "0"]


def test_gaps_are_the_tables_whatever_the_group(tmp_path):
    table = shops([200, 200, 3, 1])
    table.loc[table["shop"].isin(["s1", "s3"]), "weight"] = np.nan
    table.loc[table["shop"] == "s2", ["price", "weight"]] = np.nan
    scale_prices(table, "s1", 5, 100)

    def cleaned(missing):
        outputs = tmp_path / f"{missing}.csv", tmp_path / f"{missing}-bad.csv"
        groups = irstream.clean(table, *outputs, by="shop", missing=missing).groups
        return [(group["flagged_rows"], group["skipped_rows"]) for group in groups]

    assert cleaned("auto") == [(0, 0), (0, 200), (0, 3), (0, 1)]
    assert cleaned("keep") == [(0, 0), (5, 0), (0, 3), (0, 0)]
    with pytest.raises(ValueError, match="lack a value"):
        cleaned("error")


def test_a_group_that_the_baseline_lacks_is_judged_by_its_own_rows(tmp_path):
    baseline, batch = (
        irstream.fit_baseline(shops([300] * 3).query("shop != 's2'"), by="shop"),
        shops([300] * 3, 1),
    )
    rows = scale_prices(batch, "s2", 10, 100)
    dataset = xarray.Dataset.from_dataframe(batch.drop(columns="shop"))
    dataset.assign_coords(shop=("index", batch["shop"].to_numpy(object))).to_zarr(
        tmp_path / "in.zarr", zarr_format=2
    )
    cleaned = irstream.clean(
        tmp_path / "in.zarr", tmp_path / "kept.zarr", tmp_path / "bad.zarr", baseline=baseline
    )
    assert xarray.open_zarr(tmp_path / "bad.zarr", consolidated=False)["irstream_row"].values.tolist() == rows
    assert "shop 's2': The baseline lacks this group" in cleaned.warnings[0]
