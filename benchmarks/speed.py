"""What irstream costs beside the plain way. Each line runs in a process of its own. Linux only.

    python -m benchmarks.speed [NAME ...] [--folder DIR]

With no name it prints the main table, and `more` names the second. The lines of flights need
IRSTREAM_TEST_DATA. It needs 20 GB in the folder, and a machine that does nothing else.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import zarr

import irstream
from benchmarks.cases import attack
from benchmarks.processes import in_new_process, peak_megabytes
from benchmarks.reporting import table
from benchmarks.timing import Timed, seconds

COLUMNS, CHUNK_ROWS, SHARE, GAPS = 100, 50_000, 0.1, 0.05


def store(folder, rows=4_000_000, name="far", gaps=0):
    """A float32 store with bad rows spread over it, made once. Its attributes hold the oracle's error."""
    path = Path(folder, f"{rows}-{name}-{gaps}.zarr")
    if not path.exists():
        array = zarr.create_array(path, shape=(rows, COLUMNS), chunks=(CHUNK_ROWS, COLUMNS), dtype="f4")
        total, counts = np.zeros((2, COLUMNS))
        for start in range(0, rows, CHUNK_ROWS):
            rng = np.random.default_rng([rows, start])
            values, good = rng.standard_normal((CHUNK_ROWS, COLUMNS), np.float32), np.ones(CHUNK_ROWS, bool)
            if name != "clean":
                good = rng.random(CHUNK_ROWS) >= SHARE
                values[~good] += rng.uniform(4, 10, values[~good].shape) if name == "far" else 0.3
            if gaps:  # one in each row, and the others at random
                values[rng.random(values.shape) < gaps - 1 / COLUMNS] = np.nan
                values[np.arange(CHUNK_ROWS), rng.integers(COLUMNS, size=CHUNK_ROWS)] = np.nan
            array[start : start + CHUNK_ROWS] = values
            total, counts = total + np.nansum(values[good], 0), counts + np.isfinite(values[good]).sum(0)
        array.attrs["oracle"] = float(np.linalg.norm(total / counts))
    return path


def plain_mean(path, variable=None):
    return da.from_zarr(path, variable).mean(0).compute()


def side_by_side(ours, theirs, oracle=None, repeats=2):
    """A first, untimed run of ours gives its reads, its peak memory and its error."""
    result = ours()
    estimate, peak = getattr(result, "estimate", result), round(peak_megabytes())
    error = float(np.linalg.norm(estimate.mean) / oracle) if oracle else ""
    return Timed(*seconds(ours, theirs, repeats=repeats), getattr(estimate, "passes", ""), peak, error)


def on_store(path, ours, theirs=plain_mean, their_path=None):
    oracle = zarr.open_array(path, mode="r").attrs["oracle"]
    return side_by_side(partial(ours, path), partial(theirs, their_path or path), oracle)


def checked(path, trusted):
    check = partial(irstream.check, baseline=irstream.fit_baseline(trusted), report=f"{path}.html")
    return on_store(path, check)


def with_gaps(path, complete):
    return on_store(path, partial(irstream.robust_mean, missing="keep"), irstream.robust_mean, complete)


def in_memory(n, p, theirs, repeats=2, dtype=float, **options):
    rows, good = attack("far", SHARE, 0, n, p)
    oracle, rows = np.linalg.norm(rows[good].mean(0)), rows.astype(dtype, copy=False)
    return side_by_side(
        partial(irstream.robust_mean, rows, **options), partial(theirs, rows), oracle, repeats
    )


def covariance(rows):
    return np.cov(rows.T)


def spectrum(rows):
    return np.linalg.eigh(np.cov(rows.T))


def mincovdet(rows):
    from sklearn.covariance import MinCovDet

    return MinCovDet(random_state=0).fit(rows)


def of_maps(path):
    return side_by_side(partial(irstream.robust_mean, path), partial(plain_mean, path, "air"))


def maps_store(folder):
    from benchmarks import wide

    return wide.store(folder)


def flights_folder(folder):
    from benchmarks import flights

    if not Path(folder, "flights.parquet").exists():
        flights.write(Path(folder), flights.ROWS)
    return Path(folder)


def of_flights(folder, place):
    from benchmarks import flights

    return side_by_side(*list(flights.pairs(folder).values())[place], repeats=3)._replace(reads="")


def of_groups():
    from benchmarks import groups

    data = groups.small_groups(10_000, "5% of the rows 10 sd off", np.random.default_rng(0))
    return side_by_side(
        partial(irstream.robust_mean_by, data, "group"), lambda: data.groupby("group").median()
    )


def of_serving():
    from benchmarks import served

    return served.measure()


def two_workers(path):
    from distributed import Client

    times = []
    for workers in (2, 1):
        with Client(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ):
            times += seconds(partial(told, path))
    return Timed(*times)


def help_text():
    run = partial(subprocess.run, check=True, capture_output=True)
    commands = (
        [Path(sys.executable).with_name("irstream"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    return Timed(*seconds(*(partial(run, command) for command in commands), repeats=10))


def lines(folder):
    """The two tables. A line has the work, what it stands beside, a function, and its arguments.

    An argument that is a `partial` writes data. It is called first, in another process.
    """
    usual, trusted = partial(store, folder), partial(store, folder, 200_000, "clean")
    flights, mean, dask = partial(flights_folder, folder), irstream.robust_mean, "Dask's mean"
    overlapping, gappy = partial(usual, name="overlapping"), partial(usual, gaps=GAPS)
    main = {
        "auto": ("4M × 100 Zarr, all defaults", dask, on_store, usual, mean),
        "check": ("the same, `check` with a report", dask, checked, usual, trusted),
        "overlap": ("the same, with overlapping bad rows", dask, checked, overlapping, trusted),
        "gaps": ("4M × 100 with gaps in every row", "the complete table", with_gaps, gappy, usual),
        "csv": ("flights as CSV", "`dask.dataframe.read_csv(…).mean()`", of_flights, flights, 0),
        "clean-csv": ("`clean`, flights as CSV", "DuckDB's `COPY` with a filter", of_flights, flights, 1),
        "clean-parquet": ("`clean`, flights as one Parquet file", "the same", of_flights, flights, 2),
        "groups": ("10,000 groups of 100 rows × 10 columns", "pandas' group medians", of_groups),
        "served": ("a served check of 10,000 rows", "a served flow that does nothing", of_serving),
        "wide": ("3,000 × 8,000 in memory", "`numpy.cov`", in_memory, 3000, 8000, covariance, 2, "f4"),
        "maps": ("4,000 maps of 100,000 cells in Zarr", dask, of_maps, partial(maps_store, folder)),
    }
    small, large = partial(usual, 2_000_000), partial(usual, 20_000_000)
    exact = partial(in_memory, epsilon=SHARE, covariance=np.eye(20), scale="none", two_sided=False)
    more = {
        "lepski": ('4M × 100 Zarr, `"lepski"`', "ε given", on_store, usual, lepski, told),
        "workers": ("the same, ε given, on 2 worker processes", "1 worker", two_workers, usual),
        "growth": ("20M × 100 Zarr", "2M × 100", on_store, large, mean, mean, small),
        "memory": ("200,000 × 100 in memory", "`numpy.cov`", in_memory, 200_000, 100, covariance),
        "mincovdet": ("20,000 × 100 in memory", "MinCovDet", in_memory, 20_000, 100, mincovdet, 1),
        "thousand": ("100,000 × 1,000 in memory", "`numpy.cov`", in_memory, 100_000, 1000, covariance),
        "small": ("500 × 20", "`cov` + `eigh`", in_memory, 500, 20, spectrum, 200),
        "paper": ("the same, paper-exact", "`cov` + `eigh`", exact, 500, 20, spectrum, 200),
        "help": ("`irstream --help`", "`import numpy`", help_text),
    }
    return main, more


def told(path):
    return irstream.robust_mean(path, SHARE)


def lepski(path):
    return irstream.robust_mean(path, "lepski")


def run(folder, names):
    main, more = lines(folder)
    known, results = main | more, []
    names = [one for name in names or main for one in (more if name == "more" else [name])]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no line {', '.join(unknown)}. Choose from {', '.join(known)}, or more.")
    for work, beside, measure, *arguments in (known[name] for name in names):
        if measure is of_flights and "IRSTREAM_TEST_DATA" not in os.environ:
            print(f"{work}: left out, since IRSTREAM_TEST_DATA is not set", file=sys.stderr)
            continue
        given = [in_new_process(one) if isinstance(one, partial) else one for one in arguments]
        timed = in_new_process(measure, *given)
        results.append([work, beside, timed.ours / timed.theirs, *timed])
        print(*results[-1], sep=" | ", file=sys.stderr)
    header = ["work", "beside", "ratio", "seconds", "its seconds", "reads", "peak MB", "error / oracle"]
    table("Speed", header, results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--folder", help="keep the data here, for the next run (default: a temporary folder)")
    settings = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        Path(settings.folder or temporary).mkdir(exist_ok=True)
        run(settings.folder or temporary, settings.names)
