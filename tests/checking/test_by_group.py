import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import irstream
from irstream import documents
from irstream.estimate import grouped
from irstream.observer import Observer, observing
from tests.damage import content_of, with_junk
from tests.shops import scale_prices, shops
from tests.stored import SAMPLES

SIZES = [400] * 4 + [12, 1]


@pytest.fixture(scope="module")
def baseline():
    return irstream.fit_baseline(shops(SIZES), by="shop")


def found(verdict):
    return [(finding.kind, finding.level, finding.groups) for finding in verdict.findings]


def test_a_price_that_is_normal_for_one_shop_is_a_fault_in_another(cli, tmp_path):
    shops([1000] * 30).to_parquet("trusted.parquet")
    batch = shops([1000] * 30, seed=1)
    rows = scale_prices(batch, "s0", 300, 3)
    batch.to_csv("batch.csv", index=False)
    assert "30 groups" in cli("baseline", "trusted.parquet", "--by", "shop", "-o", "b.json").out
    run = cli("check", "batch.csv", "--baseline", "b.json", "--report", "r.html", "--history", "h", "--json")
    verdict = json.loads(run.out)
    assert run.code == 1
    assert [(one["columns"], one["groups"]) for one in verdict["findings"]] == [(["price"], ["s0"])]
    assert "in shop 's0'" in verdict["summary"]
    assert f"between rows {rows[0]:,} and {rows[-1]:,}" in verdict["findings"][0]["message"]
    assert verdict["groups"][0] == {"group": "s0", "status": "fail", "rows": 1000, "flagged_rows": 300}
    assert "those of shop <b>s0</b>" in (tmp_path / "r.html").read_text()
    assert json.loads(next((tmp_path / "h").iterdir()).read_text())["verdict"] == verdict


def test_a_change_in_the_mix_of_groups_is_no_finding(baseline):
    assert irstream.check(shops([2000, 50, 400, 100, 30, 5], seed=1), baseline).findings == []


def test_groups_with_one_cause_share_a_finding(baseline):
    batch = shops(SIZES, seed=1)
    scale_prices(batch, "s1", 20, 100)
    scale_prices(batch, "s2", 60, 100)
    batch.loc[batch["shop"] == "s3", "weight"] += 1.5
    verdict = irstream.check(batch, baseline)
    assert found(verdict) == [("contamination", "fail", ["s2", "s1"]), ("drift", "fail", ["s3"])]


def test_new_and_vanished_groups_are_reported(baseline):
    batch = shops(SIZES, seed=1).replace({"shop": {"s1": None}}).query("shop != 's5'")
    verdict = irstream.check(batch, baseline)
    assert found(verdict) == [("schema", "warn", ["s1"]), ("schema", "warn", [""])]
    assert ["'s5'" in note for note in verdict.warnings] == [True]  # one row may well not come again
    assert irstream.check(batch, baseline, levels={"schema": (None, None)}).status == "pass"


@pytest.mark.parametrize("shop", ["s4", "s5"])
def test_a_small_group_borrows_its_spread_and_keeps_its_own_middle(baseline, shop):
    assert [name for name, own in baseline.groups.items() if own.borrowed] == ["s4", "s5"]
    assert not np.isin(baseline.groups["s5"].mean, shops(SIZES)[["price", "weight"]]).any()
    batch = shops([400] * 4 + [40, 40], seed=1)
    assert irstream.check(batch, baseline).status == "pass"
    scale_prices(batch, shop, 10, 0.001)  # normal for another shop
    assert found(irstream.check(batch, baseline)) == [("contamination", "fail", [shop])]


def test_stray_rows_count_by_the_whole_table():
    baseline, batch = irstream.fit_baseline(shops([100] * 12), by="shop"), shops([40] * 12, seed=1)
    scale_prices(batch, "s0", 1, 100)
    assert irstream.check(batch, baseline).status == "pass"
    for shop in range(1, 12):
        scale_prices(batch, f"s{shop}", 1, 100)
    (finding,) = irstream.check(batch, baseline).findings
    assert (finding.level, len(finding.groups)) == ("fail", 12)


def test_false_alarms_do_not_grow_with_the_groups():
    """Each of these groups has moved by 3.7 standard errors, which one table on its own would report."""
    trusted = shops([150] * 25)
    baseline, batch = irstream.fit_baseline(trusted, by="shop"), trusted.copy()
    batch["weight"] += 3.7 * np.sqrt(2 / 150) * trusted.groupby("shop")["weight"].transform("std")
    alone = irstream.check(batch.query("shop == 's0'").drop(columns="shop"), baseline.groups["s0"])
    assert found(alone) == [("drift", "warn", [])]
    assert irstream.check(batch, baseline).findings == []


@pytest.mark.parametrize("tracked", [2, 100])
def test_large_groups_share_their_reads_and_keep_the_tables_positions(tmp_path, monkeypatch, tracked):
    monkeypatch.setattr(grouped, "sample_size", lambda width: 500)
    monkeypatch.setattr(grouped, "_SHARED_CELLS", 0)
    monkeypatch.setattr(grouped, "_FEWEST_ROWS", 500)
    monkeypatch.setattr(grouped, "_MOST_TRACKED", tracked)
    reads = []
    for count in (2, 5):
        stages = Counter()

        class Stages(Observer):
            def stage(self, name, work, stages=stages):
                stages[name] += 1
                return work()

        batch = shops([1500] * count + [200], seed=1)
        rows = scale_prices(batch, "s1", 60, 3)
        stuck = batch.index[batch["shop"] == "s0"][700:900]
        batch.loc[stuck, "weight"] = 5.0
        batch.to_parquet(tmp_path / "batch.parquet")
        baseline = irstream.fit_baseline(shops([1500] * count + [200]), by="shop")
        with observing(Stages()):
            said = " ".join(
                one.message for one in irstream.check(tmp_path / "batch.parquet", baseline).findings
            )
        assert f"between rows {rows[0]:,} and {rows[-1]:,}" in said
        assert f"from row {stuck[0]:,} to {stuck[-1]:,}" in said
        reads.append(stages.total())
    assert reads[0] == reads[1] <= 8


def test_labels_and_columns_match_across_formats(tmp_path):
    trusted = shops([200] * 3).assign(shop=lambda table: table["shop"].str[1:].astype(float))
    baseline = irstream.fit_baseline(trusted, by="shop")
    batch = shops([200] * 3, seed=1).assign(shop=lambda table: table["shop"].str[1:])
    batch.rename(columns=str.upper).iloc[:, ::-1].to_csv(tmp_path / "batch.csv", index=False)
    assert irstream.check(tmp_path / "batch.csv", baseline).findings == []
    assert found(irstream.check(batch.drop(columns="weight"), baseline)) == [("schema", "fail", [])]
    unnamed = irstream.fit_baseline(trusted.to_numpy(), by=0)
    assert irstream.check(batch.to_numpy(float), unnamed).findings == []


def test_roles_exclude_and_gaps_reach_each_group():
    def table(seed):
        rows = shops([300, 300, 20], seed).assign(till=lambda rows: rows.index % 7, junk=seed)
        rows.loc[(rows["shop"] == "s0") | (rows.index % 5 == 0), "weight"] = np.nan
        return rows

    options = {"roles": {"till": "code"}, "exclude": ["junk"]}
    baseline = irstream.fit_baseline(table(0), by="shop", missing="keep", **options)
    assert baseline.groups["s0"].roles == {"price": "measurement", "till": "code"}
    assert baseline.groups["s1"].rows == 300
    batch = table(0).assign(junk=5)
    assert irstream.check(batch, baseline, **options).findings == []
    batch.loc[batch["shop"] == "s1", "weight"] = np.nan
    assert found(irstream.check(batch, baseline, **options)) == [("missing", "fail", ["s1"])]


def test_a_baseline_with_infinite_and_constant_cells_can_be_saved(tmp_path):
    trusted = shops([150, 150, 2]).assign(floor=3)
    trusted.loc[:19, "price"] = np.inf
    irstream.fit_baseline(trusted, by="shop").save(tmp_path / "b.json")
    assert irstream.check(trusted, tmp_path / "b.json").findings == []


def test_groups_that_do_not_go_with_the_baseline_are_refused(baseline):
    with pytest.raises(ValueError, match="those of 'shop', not of 'weight'"):
        irstream.check(shops(SIZES), baseline, by="weight")
    with pytest.raises(ValueError, match="holds no groups"):
        irstream.check(shops(SIZES), baseline.groups["s0"], by="shop")
    with pytest.raises(ValueError, match="coarser"):
        irstream.fit_baseline(shops([50]), by="price")


def test_a_history_learns_each_group_and_accepts_a_change_in_one(tmp_path):
    sizes, history = [300, 300, 5], tmp_path / "runs"

    def check(seed, change=lambda batch: batch, **options):
        return irstream.check(change(shops(sizes, seed)), by="shop", history=history, **options)

    def dearer(batch):
        scale_prices(batch, "s0", 300, 3)
        return batch

    assert [check(seed).status for seed in range(8)] == ["pass"] * 8
    for seed in (8, 9):  # a failed run teaches nothing
        verdict = check(seed, dearer, report=tmp_path / "r.html")
        assert (verdict.status, {name for one in verdict.findings for name in one.groups}) == ("fail", {"s0"})
    assert "<b>price (s0)</b>" in (tmp_path / "r.html").read_text()
    irstream.accept(history)
    assert check(10, dearer).status == "pass"
    assert ("schema", "fail", ["s1"]) in found(check(11, lambda batch: dearer(batch).query("shop != 's1'")))


@pytest.mark.parametrize(("factor", "status"), [(4, "warn"), (1000, "fail")])
def test_a_first_run_fails_only_for_what_no_group_could_hold(tmp_path, factor, status):
    batch = shops([300, 300])
    scale_prices(batch, "s0", 30, factor)
    assert found(irstream.check(batch, by="shop", history=tmp_path)) == [("contamination", status, ["s0"])]


def test_stored_samples_still_serve(tmp_path):
    """They were made by fit_baseline on shops([120, 120, 8]), and by check on shops([60, 60])."""
    history = shutil.copytree(SAMPLES / "history-2-groups", tmp_path / "runs")
    for sizes, standard in (
        ([120, 120, 8], {"baseline": SAMPLES / "baseline-groups-v2.json"}),
        ([60, 60], {"by": "shop", "history": history}),
    ):
        batch = shops(sizes, seed=1)
        scale_prices(batch, "s0", sizes[0], 100)
        verdict = irstream.check(batch, **standard)
        assert [line["status"] for line in verdict.groups] == ["fail", *["pass"] * (len(sizes) - 1)]


def test_damage_to_a_runs_groups_is_a_warning_at_most(tmp_path):
    (sample,) = (SAMPLES / "history-2-groups").iterdir()
    rng, content = np.random.default_rng(0), content_of(sample.read_bytes())
    warned = 0
    for trial in range(12):
        verdict = content["verdict"] | {"groups": with_junk(content["verdict"]["groups"], rng)}
        (folder := tmp_path / str(trial)).mkdir()
        (folder / sample.name).write_bytes(documents.encode("history", 2, content | {"verdict": verdict}))
        warned += "cannot be read" in " ".join(
            irstream.check(shops([9, 9]), by="shop", history=folder).warnings
        )
    assert warned > 6


def test_new_rows_are_checked_by_group(tmp_path):
    first, second = shops([600, 600]), shops([600, 600], seed=1)
    rows = scale_prices(second, "s0", 50, 100)
    for table in (first, pd.concat([first, second])):
        table.to_csv(tmp_path / "live.csv", index=False)
        verdict = irstream.check(tmp_path / "live.csv", by="shop", history=tmp_path / "runs", new_rows=True)
    assert (verdict.first_row, found(verdict)) == (1200, [("contamination", "fail", ["s0"])])
    assert f"between rows {1200 + rows[0]:,} and {1200 + rows[-1]:,}" in verdict.findings[0].message
