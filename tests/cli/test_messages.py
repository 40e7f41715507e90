"""A message is true, and tells what to do next."""

import re

import numpy as np
import pandas as pd
import pytest
import zarr

import irstream


@pytest.fixture
def check(cli):
    """Checks a changed batch with a history of eight runs of 500 rows."""
    rng = np.random.default_rng(0)

    def run(change=lambda table: table, *flags):
        change(pd.DataFrame(rng.normal(10, 1, (500, 2)), columns=["a", "b"])).to_csv("today.csv", index=False)
        return cli("check", "today.csv", "--history", "past runs", *flags).out

    for _ in range(8):
        assert "accept" not in run()
    return run


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop(columns="a"), "The data lack one expected column: 'a'."),
        (lambda table: table.assign(a=table.a[200:]), "'a' is missing in 40%, where 0% is usual."),
        (lambda table: table.assign(a=table.a + 20), "All rows of 'a' have moved up"),
        (lambda table: table[:100], "were expected, and this run has 100."),
    ],
)
def test_a_history_speaks_of_no_baseline_and_offers_a_command_that_works(cli, check, change, words):
    out = check(change)
    assert words in out
    assert "baseline" not in out
    assert out.endswith("irstream accept --history 'past runs'\n")
    assert cli("accept", "--history", "past runs").out.startswith("Accepted the last run.")
    assert check(change).startswith("PASS")


def spoiled(count):
    return lambda table: table.assign(a=table.a + 100 * (table.index % (500 // count) == 0))


def test_bad_rows_lead_to_the_report_and_are_not_offered_for_acceptance(check):
    out = check(spoiled(50))
    assert "with --report" in out
    assert "accept" not in out
    assert "with --report" not in check(spoiled(50), "--report", "report.html")


def test_a_pass_counts_the_rows_that_it_left_out_of_the_mean(check):
    verdict, flagged = check(spoiled(1)).splitlines()[:2]
    assert (verdict[:4], flagged) == ("PASS", "Flagged: 1 row, not enough for a finding.")


def test_a_change_from_a_baseline_leads_to_a_new_one(cli, batches):
    (pd.read_csv("good.csv") + 5).to_csv("moved.csv", index=False)
    out = cli("check", "moved.csv", "--baseline", "baseline.json", "--history", "runs").out
    assert "make a new baseline" in out
    assert "accept" not in out


def test_advice_to_blank_a_code_names_the_other_columns_that_it_would_harm():
    rng = np.random.default_rng(0)
    pressure = rng.normal(1013, 8, 3000) * (np.arange(3000) >= 300)
    table = pd.DataFrame({"pressure": pressure, "visits": rng.poisson(2, 3000)})
    assert "also blanks every 0 in 'visits'. If 0 is a true" in irstream.robust_mean(table).warnings[0]
    table.loc[:299, "pressure"] = -999
    assert irstream.robust_mean(table).warnings[0].endswith("pass --missing-value=-999.")


def test_of_many_groups_the_worst_are_shown_whole(cli):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 3)), columns=list("abc"))
    table["shop"] = [f"s{number // 150:02}" for number in range(3000)]
    table.loc[2990:, "a"] += 100
    table.to_csv("shops.csv", index=False)
    shown = re.findall(r"^  (s\d\d) ", cli("estimate", "shops.csv", "--by", "shop").out, re.MULTILINE)
    assert (shown[:3], len(shown)) == (["s19"] * 3, 39)


def test_a_table_too_wide_for_a_baseline_is_not_told_to_use_one(cli):
    rows = np.random.default_rng(0).standard_normal((100, 8200), np.float32)
    rows[:10] += 50
    zarr.save_array("wide.zarr", rows)
    out = cli("estimate", "wide.zarr").out
    assert "An honest group" in out
    assert "--baseline" not in out


def test_a_table_in_place_of_a_baseline_is_not_called_damaged_json(cli, batches):
    result = cli("check", "good.csv", "--baseline", "trusted.csv")
    assert result.code == 2
    assert "not an irstream baseline file" in result.err


def test_groups_with_the_same_warning_share_it(cli):
    values = np.arange(36.0).reshape(9, 4)
    pd.DataFrame(values, columns=list("wxyz")).assign(shop=list("abc") * 3).to_csv("few.csv", index=False)
    result = cli("estimate", "few.csv", "--by", "shop")
    assert result.err.count("fewer rows (3) than columns") == 1
    assert "Groups a, b, c:" in result.err
