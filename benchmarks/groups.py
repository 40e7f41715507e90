"""Groups: the time of many small ones, and the false alarms and reads of a check by group.

python -m benchmarks.groups speed
python -m benchmarks.groups alarms
"""

import argparse
import time
from collections import Counter

import numpy as np
import pandas as pd

import irstream
from benchmarks.reporting import table
from irstream.observer import Observer, observing

ROWS, COLUMNS, COMPARED = 100, 10, 200


def small_groups(count, kind, rng):
    group = rng.permutation(np.arange(count * ROWS) // ROWS)
    values, bad = rng.standard_normal((len(group), COLUMNS)), rng.random(len(group)) < 0.05
    if kind == "5% of the rows 10 sd off":
        values[bad] += 10
    elif kind == "log-normal":
        values = np.exp(values / 2)
    values += 100
    if kind == "5% of one column times 1,000":
        values[bad, 0] *= 1000
    return pd.DataFrame(values * (1 + group[:, None] % 7)).rename(columns=str).assign(group=group)


def timed(work):
    """The result, and the seconds on the clock and of the processors."""
    start = time.perf_counter(), time.process_time()
    return work(), np.subtract((time.perf_counter(), time.process_time()), start)


def speed():
    rng, lines = np.random.default_rng(0), []
    irstream.robust_mean_by(small_groups(2, "clean", rng), "group")  # imports
    kinds = dict.fromkeys(("clean", "5% of the rows 10 sd off", "5% of one column times 1,000"), 10_000)
    for kind, count in (kinds | {"log-normal": 1000}).items():
        data = small_groups(count, kind, rng)
        medians = np.min([timed(data.groupby("group").median)[1] for _ in range(3)], axis=0)
        result, seconds = timed(lambda data=data: irstream.robust_mean_by(data, "group"))
        means, gaps = result["mean"].to_numpy().reshape(count, COLUMNS), []
        for group, rows in data[data["group"] < COMPARED].groupby("group"):
            alone = irstream.robust_mean(rows.drop(columns="group"))
            gaps.append(
                np.abs((means[group] - alone.mean) / np.sqrt(alone.covariance.diagonal() / ROWS)).max()
            )
        same = f"{np.mean(np.less(gaps, 1e-6)):.1%}"
        lines.append([kind, count, medians[0], seconds[0], *(seconds / medians), same, f"{max(gaps):.2f}"])
    header = [
        "values",
        "groups",
        "medians (s)",
        "irstream (s)",
        "ratio",
        "in CPU time",
        "same",
        "largest gap",
    ]
    table(
        f"Groups of {ROWS} rows and {COLUMNS} columns, beside pandas' medians. The last two columns compare "
        f"{COMPARED} groups with robust_mean, in standard errors",
        header,
        lines,
    )


def shops(count, rows, kind, rng):
    """Shops whose prices differ a thousandfold."""
    shop = rng.permutation(np.repeat(np.arange(count), rows))
    noise, level = rng.standard_normal((3, len(shop))), np.geomspace(1, 1000, count)[shop]
    if kind == "Gaussian":
        cells = {"price": level * (10 + noise[0]), "weight": 5 + shop % 3 + noise[1], "age": 40 + noise[2]}
    else:
        wait = np.where(rng.random(len(shop)) < 0.02, np.nan, rng.exponential(size=len(shop)))
        cells = {"price": level * np.exp(noise[0] / 2), "items": rng.poisson(1 + shop % 3), "wait": wait}
    return pd.DataFrame({"shop": shop, **cells})


class Reads(Observer):
    """Counts the stages that read the table."""

    count = 0

    def stage(self, name, work):
        self.count += name in ("groups", "small groups", "large groups")
        return work()


def alarms(times):
    lines = []
    for kind in ("Gaussian", "skewed"):
        for count, rows, batches in ((3, 200, 10), (30, 200, 5), (300, 200, 2), (100, 20, 2)):
            statuses, flagged, reads = Counter(), [], Reads()
            for seed in range(times * batches):
                rng = np.random.default_rng([seed, count, rows])
                baseline = irstream.fit_baseline(shops(count, rows, kind, rng), by="shop")
                batch = shops(count, rows, kind, rng)
                with observing(reads):
                    verdict = irstream.check(batch, baseline)
                statuses[verdict.status] += 1
                flagged.append(sum(group["flagged_rows"] for group in verdict.groups) / len(batch))
            batch.loc[batch.index[batch["shop"] == 0][: rows * 3 // 10], "price"] *= 30
            findings = irstream.check(batch, baseline).findings
            caught = any((found.level, found.groups[0]) == ("fail", "0") for found in findings)
            counts = [statuses.total(), statuses["warn"], statuses["fail"], f"{np.mean(flagged):.2%}"]
            lines.append(
                [kind, count, rows, *counts, reads.count // statuses.total(), "yes" if caught else "no"]
            )
    table(
        "Clean batches, each with a baseline of its own size. The fault is 30% of one shop's prices times 30",
        [
            "values",
            "groups",
            "rows each",
            "batches",
            "warned",
            "failed",
            "rows flagged",
            "reads",
            "fault caught",
        ],
        lines,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "alarms"))
    parser.add_argument("--times", type=int, default=1, help="check so many times as many batches")
    arguments = parser.parse_args()
    speed() if arguments.part == "speed" else alarms(arguments.times)
