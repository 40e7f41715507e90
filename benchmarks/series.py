"""The check on real tables in time order: how often it fails an ordinary batch, and what it catches.

    python -m benchmarks.series [baseline] [history] [--series bike,taxis] [--batches 16] [--each]

`baseline` checks batches against a baseline of the eight before each. `history` goes through each whole
series with a history alone. A planted fault is caught if a failing `contamination` finding names a broken
column first. The tables are `series/*.parquet` in the folder named by IRSTREAM_TEST_DATA.
"""

import argparse
import math
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import irstream
from benchmarks.reporting import table

TRUSTED = 8
FAULTS = ("× 1000", "-9999", "sign", "zero", "swap", "stuck")
SHARES = (0.03, 0.1)
SHORTEST_STUCK = 12


class Series(NamedTuple):
    """Faults go into the first column. `faulty` finds rows that were already wrong (model-labelled)."""

    period: str
    columns: str
    faulty: str = ""


SERIES = {
    "taxis": Series(
        "D", "fare tip passengers distance tolls total", "distance == 0 or passengers == 0 or dropoff <= time"
    ),
    "flights": Series("D", "air_time distance dep_delay arr_delay"),
    "weather": Series("W", "humid dewp temp wind_dir wind_speed precip pressure visib", "wind_speed > 1000"),
    "beijing": Series("W", "PRES TEMP pm2.5 DEWP Iws Is Ir"),
    "airquality": Series("W", "RH T CO(GT) PT08.S1(CO) C6H6(GT) NOx(GT) PT08.S3(NOx) NO2(GT) PT08.S5(O3) AH"),
    "bike": Series(
        "W", "registered casual temp atemp hum windspeed cnt", "hum == 0 or (atemp == 0.2424 and temp > 0.6)"
    ),
}
NO_READING = {"airquality": -200}


def read_batches(name):
    """A series' days or weeks, without its known faults, and without batches of under half the usual rows."""
    period, columns, faulty = SERIES[name]
    rows = pd.read_parquet(Path(os.environ["IRSTREAM_TEST_DATA"], "series", f"{name}.parquet"))
    if faulty:
        rows = rows[~rows.eval(faulty)]
    rows = rows.set_index("time")[columns.split()].astype(float)
    rows = rows[(rows != NO_READING.get(name)).all(axis=1)]
    parts = [part.reset_index(drop=True) for _, part in rows.resample(period) if len(part)]
    fewest = np.median(list(map(len, parts))) / 2
    return [part for part in parts if len(part) >= fewest]


def with_fault(batch, fault, share, rng):
    """A copy with one stretch of wrong rows, and the names of the broken columns."""
    values = batch.to_numpy(copy=True)
    length = max(math.ceil(share * len(values)), SHORTEST_STUCK * (fault == "stuck"))
    first = rng.integers(1, len(values) - length)
    wrong = values[first : first + length]
    if fault == "swap":
        wrong[:, :2] = wrong[:, [1, 0]]
    elif fault == "stuck":
        wrong[:, 0] = batch.iloc[:, 0].ffill().bfill().iloc[first - 1]
    elif fault in ("-9999", "zero"):
        wrong[:, 0] = -9999 if fault == "-9999" else 0
    else:
        wrong[:, 0] *= -1 if fault == "sign" else 1000
    return pd.DataFrame(values, columns=batch.columns), set(batch.columns[: 1 + (fault == "swap")])


def outcome(verdict, broken=frozenset()):
    """What the tables count."""
    blamed = {
        name
        for finding in verdict.findings
        if (finding.kind, finding.level) == ("contamination", "fail")
        for name in finding.columns[:1]
    }
    said = " | ".join(f"{found.kind} {found.level}: {found.message}" for found in verdict.findings)
    return {"status": verdict.status, "caught": bool(blamed & broken), "said": said}


def z_rule(batch, trusted, broken=frozenset()):
    """The rule that people write by hand: 2% of a column's cells lie beyond four standard deviations."""
    far = (((batch - trusted.mean()) / trusted.std()).abs() > 4).mean() >= 0.02
    return {
        "status": "fail" if far.any() else "pass",
        "caught": bool(set(far.index[far]) & broken),
        "said": "",
    }


def spaced(first, last, count):
    return np.unique(np.linspace(first, last, count).astype(int)).tolist()


def against_baselines(batches, count):
    rng = np.random.default_rng(0)
    for place in spaced(TRUSTED, len(batches) - 1, count):
        trusted = pd.concat(batches[place - TRUSTED : place], ignore_index=True)
        baseline = irstream.fit_baseline(trusted)
        cases = [("own", batches[place - 1 - rng.integers(TRUSTED)], set()), ("next", batches[place], set())]
        for fault in FAULTS:
            cases += [(fault, *with_fault(batches[place], fault, share, rng)) for share in SHARES]
        for case, batch, broken in cases:
            about = {"batch": place, "case": case}
            yield {"method": "baseline", **about, **outcome(irstream.check(batch, baseline), broken)}
            yield {"method": "z rule", **about, **z_rule(batch, trusted, broken)}


def with_history(batches, count):
    """Nobody accepts anything. Each fault goes into two batches running, in a copy of the history."""
    rng, places = np.random.default_rng(0), spaced(TRUSTED, len(batches) - 2, count)
    with tempfile.TemporaryDirectory() as folder:
        history, copy = Path(folder, "history"), Path(folder, "copy")
        for place, batch in enumerate(batches):
            about = {"method": "history alone", "batch": place}
            if place in places:
                fault, share = FAULTS[places.index(place) % len(FAULTS)], rng.choice(SHARES)
                shutil.copytree(history, copy)
                faulty = [with_fault(each, fault, share, rng) for each in batches[place : place + 2]]
                first, second = (
                    outcome(irstream.check(rows, history=copy), broken) for rows, broken in faulty
                )
                shutil.rmtree(copy)
                yield {**about, "case": fault, **first}
                if first["caught"]:
                    yield {**about, "case": "again", **second}
            yield {**about, "case": "next", **outcome(irstream.check(batch, history=history))}


def rates(trials):
    def share(cases, hit):
        chosen = hit[trials.case.isin(cases)]
        return f"{chosen.mean():.1%}" if len(chosen) else ""

    failed = trials.status == "fail"
    return {
        "the baseline's own batches failed": share(["own"], failed),
        "ordinary batches failed": share(["next"], failed),
        "ordinary batches failed or warned": share(["next"], trials.status != "pass"),
        "faults caught": share(FAULTS, trials.caught),
        **{f"caught: {fault}": share([fault], trials.caught) for fault in FAULTS},
        "a caught fault failed the next batch too": share(["again"], failed),
    }


def show(title, trials, by):
    columns = {name: rates(part) for name, part in trials.groupby(by, sort=False)}
    table(title, ["", *columns], [line for line in pd.DataFrame(columns).itertuples() if any(line[1:])])


if __name__ == "__main__":
    ways = {"baseline": against_baselines, "history": with_history}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="baseline or history; by default both")
    parser.add_argument("--series", default=",".join(SERIES))
    parser.add_argument("--batches", type=int, default=16, help="of each series, that get faults")
    parser.add_argument("--each", action="store_true", help="also print each false alarm and each miss")
    given = parser.parse_args()
    found = pd.DataFrame(
        {"series": name, **trial}
        for name in given.series.split(",")
        for part in given.parts or ways
        for trial in ways[part](read_batches(name), given.batches)
    )
    ours = found[found.method != "z rule"]
    if given.each:
        wrong = np.where(ours.case.isin(["own", "next"]), ours.status != "pass", ~ours.caught)
        for trial in ours[wrong].itertuples():
            print(trial.series, trial.method, trial.batch, trial.case, trial.status, trial.said)
    show("All series", found, "method")
    for method, trials in ours.groupby("method"):
        show(f"By series: {method}", trials, "series")
