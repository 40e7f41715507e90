import json

import pandas as pd
import pytest

import irstream


def test_a_saved_baseline_is_the_one_printed(cli, batches):
    printed = json.loads(cli("baseline", "good.csv", "-o", "new.json", "--json").out)
    assert printed["mean"] == irstream.Baseline.load("new.json").mean.tolist()
    assert (printed["columns"], printed["rows"]) == (["a", "b", "c"], 2000)


@pytest.mark.parametrize(
    ("arguments", "status", "code"),
    [
        ("good.csv --strict", "pass", 0),
        ("bad.csv", "fail", 1),
        ("bad.csv --level contamination=1%,10%", "warn", 0),
        ("bad.csv --level contamination=0.01,never --level drift=1,2 --strict", "warn", 1),
    ],
)
def test_the_exit_code_follows_the_verdict(cli, batches, arguments, status, code):
    run = cli("check", *arguments.split(), "--baseline", "baseline.json", "--json")
    assert (json.loads(run.out)["status"], run.code) == (status, code)


def test_a_failed_check_says_why_and_leaves_its_report(cli, batches):
    run = cli("check", "bad.csv", "--baseline", "baseline.json", "--report", "report.html")
    assert run.out.startswith("FAIL: ")
    assert "contamination (fail): " in run.out
    assert "<html" in (batches / "report.html").read_text()


def test_new_rows_are_checked_once(cli, batches):
    arguments = ("check", "bad.csv", "--baseline", "baseline.json", "--history", "runs", "--new-rows")
    assert [cli(*arguments, "--min-rows", 10).code for _ in range(2)] == [1, 0]


def test_clean_splits_the_rows_and_overwrites_only_when_told(cli, batches):
    arguments = ("clean", "bad.csv", "-o", "kept.csv", "--quarantine", "aside.csv")
    assert "Quarantined 60 rows" in cli(*arguments).out
    assert (len(pd.read_csv("kept.csv")), len(pd.read_csv("aside.csv"))) == (1940, 60)
    assert cli(*arguments).code == 2
    assert json.loads(cli(*arguments, "--overwrite", "--epsilon", 0, "--json").out)["kept_rows"] == 2000


def test_clean_says_how_many_rows_it_quarantined_for_gaps(cli, batches):
    table = pd.read_csv("bad.csv")
    table.loc[1000:1006, "b"] = None
    table.to_csv("gaps.csv", index=False)
    out = cli("clean", "gaps.csv", "-o", "kept.csv", "--quarantine", "aside.csv").out
    assert (
        f"Quarantined {len(pd.read_csv('aside.csv'))} rows in aside.csv, 7 of them for missing values." in out
    )


def test_many_rows_flagged_on_the_data_alone_come_with_a_caveat(cli, batches):
    table = pd.read_csv("good.csv")
    table.loc[:159, "a"] += 100 * table["a"].std()
    table.to_csv("two.csv", index=False)
    assert "An honest group" in cli("estimate", "two.csv").out
    assert "An honest group" not in cli("estimate", "two.csv", "--baseline", "baseline.json").out
    assert "An honest group" not in cli("estimate", "bad.csv").out
