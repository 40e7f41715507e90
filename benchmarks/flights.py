"""Reading and cleaning a real table as CSV and as Parquet, beside Dask and DuckDB.

The table is the numeric columns of `series/flights.parquet` in IRSTREAM_TEST_DATA, resampled, with 3% of
`air_time` times 1,000.

python -m benchmarks.flights [--rows 2000000] [--repeats 3] [--folder DIR]
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd

import irstream
from benchmarks.reporting import table
from irstream.observer import Observer, observing

ROWS, BAD_SHARE = 2_000_000, 0.03


class StageTimer(Observer):
    """Adds up the seconds of each stage."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()

    def stage(self, name: str, work: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        result = work()
        self.seconds[name] += time.perf_counter() - start
        return result


def write(folder: Path, rows: int) -> None:
    """The table as flights.csv and flights.parquet."""
    flights = pd.read_parquet(Path(os.environ["IRSTREAM_TEST_DATA"], "series/flights.parquet"))
    frame = flights.select_dtypes("number").sample(rows, replace=True, random_state=0, ignore_index=True)
    frame.loc[np.random.default_rng(0).random(rows) < BAD_SHARE, "air_time"] *= 1000
    frame.to_csv(folder / "flights.csv", index=False)
    frame.to_parquet(folder / "flights.parquet", index=False)


def timed(work: Callable[[], Any]) -> tuple[float, float, float]:
    """The seconds on the clock, those of all cores, and those on the clock for estimating and judging."""
    with observing(timer := StageTimer()):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, timer.seconds.total() - timer.seconds["writing"]


def pairs(folder: Path) -> dict[tuple[str, str], tuple[Callable[[], Any], Callable[[], Any]]]:
    """Each work on the table in this folder, and the one beside it."""

    def clean(suffix: str) -> None:
        irstream.clean(*(folder / f"{one}.{suffix}" for one in ("flights", "kept", "bad")), overwrite=True)

    def copy(suffix: str) -> None:
        kept = f"select * from '{folder}/flights.{suffix}' where air_time < 1000"
        duckdb.sql(f"copy ({kept}) to '{folder}/copy.{suffix}'")

    csv = folder / "flights.csv"
    return {
        ("`robust_mean`, CSV", "Dask's `read_csv(…).mean()`"): (
            lambda: irstream.robust_mean(csv),
            lambda: dd.read_csv(csv, assume_missing=True).mean().compute(),
        ),
        ("`clean`, CSV", "DuckDB's `COPY` with a filter"): (lambda: clean("csv"), lambda: copy("csv")),
        ("`clean`, one Parquet file", "the same"): (lambda: clean("parquet"), lambda: copy("parquet")),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    parser.add_argument("--folder", help="where to write the data (default: the temporary folder)")
    settings = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=settings.folder) as name:
        folder = Path(name)
        write(folder, settings.rows)
        lines = []
        for titles, pair in pairs(folder).items():
            runs = [[timed(work) for work in pair] for _ in range(settings.repeats)]
            ours, theirs = (min(side) for side in zip(*runs, strict=True))
            lines.append([*titles, ours[0], ours[2], theirs[0], ours[0] / theirs[0], ours[1] / theirs[1]])
    header = [
        "work",
        "beside",
        "seconds",
        "of which estimating and judging",
        "its seconds",
        "ratio",
        "in CPU time",
    ]
    table(f"Flights, {settings.rows:,} rows", header, lines)


if __name__ == "__main__":
    main()
