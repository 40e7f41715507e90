"""A group that borrows is held to the other groups only as far as its own rows agree with them."""

import numpy as np
import pandas as pd
import pytest

import irstream


def table(rng, odd, rows=60):
    """Three large groups whose columns go together, and a small one with what `odd` makes of such rows."""
    x = rng.normal(10, 1, 1500 + rows)
    frame = pd.DataFrame({"x": x, "y": x + rng.normal(0, 0.1, len(x)), "flag": rng.random(len(x)) < 0.01})
    frame = frame.astype(float).assign(shop=np.repeat(["a", "b", "c", "small"], [500, 500, 500, rows]))
    return pd.concat([frame[:1500], odd(frame[1500:].copy(), rng)], ignore_index=True)


def flagged(verdict):
    return next(group["flagged_rows"] for group in verdict.groups if group["group"] == "small")


def as_it_is(rows, rng):
    return rows


def other_relation(rows, rng):
    return rows.assign(y=rng.permutation(rows["y"]))


def common_flag(rows, rng):
    return rows.assign(flag=1.0 * (rng.random(len(rows)) < 0.65))


def two_values(rows, rng):
    return rows.assign(x=(x := rng.choice([8.0, 10.0, 11.0], len(rows), p=[0.45, 0.4, 0.15])), y=x)


def blank_rows(rows, rng):
    rows.loc[rng.random(len(rows)) < 0.6, ["x", "y", "flag"]] = np.nan
    return rows


def repeated_row(rows, rng):
    rows.loc[rng.random(len(rows)) < 0.35, ["x", "y", "flag"]] = [10, 10, 0]
    return rows


@pytest.mark.parametrize("odd", [other_relation, common_flag, two_values, blank_rows, repeated_row])
def test_what_its_trusted_rows_show_is_normal_for_it_and_a_wrong_unit_is_not(odd):
    for rng in map(np.random.default_rng, range(3)):
        baseline, batch = irstream.fit_baseline(table(rng, odd, 90), by="shop"), table(rng, odd, 90)
        assert baseline.groups["small"].borrowed
        verdict = irstream.check(batch, baseline)
        assert verdict.findings == []
        assert flagged(verdict) <= 1
        batch.loc[1500:1520, "x"] *= 3
        failing = [one for one in irstream.check(batch, baseline).findings if one.level == "fail"]
        assert [(one.columns[0], one.groups) for one in failing] == [("x", ["small"])]


def test_a_group_that_keeps_only_the_ranges_is_saved_reported_and_cleaned(rng, tmp_path):
    saved, batch = tmp_path / "b.json", table(rng, other_relation)
    irstream.fit_baseline(table(rng, other_relation), by="shop").save(saved)
    batch.loc[1500:1509, "x"] *= 3
    assert flagged(irstream.check(batch, saved, report=tmp_path / "r.html")) == 10
    assert "those of shop <b>small</b>" in (tmp_path / "r.html").read_text()
    irstream.clean(batch, tmp_path / "kept.csv", tmp_path / "bad.csv", baseline=saved)
    bad = pd.read_csv(tmp_path / "bad.csv").query("shop == 'small'")
    assert bad["irstream_row"].tolist() == list(range(1500, 1510))
    assert bad["irstream_reason"].str.startswith("x too high").all()


def test_it_keeps_the_relations_that_its_rows_share_with_the_others(rng):
    baseline, batch = irstream.fit_baseline(table(rng, as_it_is), by="shop"), table(rng, as_it_is)
    batch.loc[1500:1511, ["x", "y"]] = rng.normal([9, 11], 0.2, (12, 2))
    verdict = irstream.check(batch, baseline)
    assert (verdict.status, flagged(verdict)) == ("fail", 12)


@pytest.mark.parametrize("stray", [30, 999])
def test_one_far_trusted_value_does_not_make_the_next_batch_drift(rng, stray):
    trusted = table(rng, as_it_is, 12)
    trusted.loc[1500, ["x", "y"]] = stray
    assert irstream.check(table(rng, as_it_is, 40), irstream.fit_baseline(trusted, by="shop")).findings == []


def test_only_a_gross_move_fails_a_group_that_is_known_from_one_row(rng):
    def moved(by):
        return table(rng, lambda rows, _: rows.assign(x=rows["x"] + by, y=rows["y"] + by), 40)

    trusted = table(rng, lambda rows, _: rows.assign(x=10.0, y=10.0), 1)
    baseline = irstream.fit_baseline(trusted, by="shop")
    assert [irstream.check(moved(by), baseline).status for by in (0, 15, 40)] == ["pass", "warn", "fail"]
