"""What a robust mean costs beside a plain one. Each line runs in a process of its own. Linux only.

    python -m benchmarks.speed [NAME ...]

It needs 10 GB in the temporary folder, and a machine that does nothing else.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dask.array as da
import numpy as np
import zarr
from distributed import Client
from zarr.storage import LocalStore

import irstream
from benchmarks.cases import attack
from benchmarks.processes import in_new_process, peak_megabytes
from benchmarks.reporting import table

COLUMNS, CHUNK_ROWS, SHARE = 100, 50_000, 0.1


def store(folder, rows, share=SHARE):
    """A float32 store with bad rows spread over it, made once. Its attributes hold the oracle's error."""
    path = Path(folder, f"{rows}-{share}.zarr")
    if not path.exists():
        array = zarr.create_array(path, shape=(rows, COLUMNS), chunks=(CHUNK_ROWS, COLUMNS), dtype="f4")
        total = np.zeros(COLUMNS)
        for start in range(0, rows, CHUNK_ROWS):
            values, good = attack("far", share, start, CHUNK_ROWS, COLUMNS)
            array[start : start + CHUNK_ROWS] = np.random.default_rng(start).permutation(values.astype("f4"))
            total += values[good].sum(0)
        array.attrs["oracle"] = float(np.linalg.norm(total) / (rows * (1 - share)))
    return path


def seconds(*works, repeats=3):
    """The best time of each work, run in turn after one untimed round."""
    times = np.empty((repeats + 1, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        works[index]()
        times[turn, index] = time.perf_counter() - start
    return times[1:].min(0)


@contextmanager
def chunk_reads():
    """Counts how often each chunk is fetched."""
    reads, get = Counter(), LocalStore.get

    async def counted(self, key, *arguments, **keywords):
        reads[key] += key.startswith("c/")
        return await get(self, key, *arguments, **keywords)

    with patch.object(LocalStore, "get", counted):
        yield reads


def plain_mean(path):
    return da.from_zarr(path).mean(0).compute()


def on_store(path, ours, theirs):
    """The times of two works on a store, then our reads, peak memory and error."""
    with chunk_reads() as reads:
        result = ours(path)
    peak, array = peak_megabytes(), zarr.open_array(path, mode="r")
    error = np.linalg.norm(getattr(result, "estimate", result).mean) / array.attrs["oracle"]
    return *seconds(partial(ours, path), partial(theirs, path)), reads.total() / array.nchunks, peak, error


def in_memory(n, p, theirs, repeats=3, **options):
    rows, good = attack("far", SHARE, 0, n, p)
    estimate = irstream.robust_mean(rows, **options)
    peak, error = peak_megabytes(), np.linalg.norm(estimate.mean) / np.linalg.norm(rows[good].mean(0))
    times = seconds(partial(irstream.robust_mean, rows, **options), partial(theirs, rows), repeats=repeats)
    return *times, estimate.passes, peak, error


def told(path):
    return irstream.robust_mean(path, SHARE)


def covariance(rows):
    return np.cov(rows.T)


def spectrum(rows):
    return np.linalg.eigh(np.cov(rows.T))


def against_mincovdet():
    from sklearn.covariance import MinCovDet

    ours, _, *rest = in_memory(200_000, 100, covariance)
    start = time.perf_counter()
    MinCovDet(random_state=0).fit(attack("far", SHARE, 0, 200_000, 100)[0])  # once, since it takes minutes
    return ours, time.perf_counter() - start, *rest


def checked(path, trusted):
    return on_store(path, partial(irstream.check, baseline=trusted), plain_mean)


def two_workers(path):
    times = []
    for workers in (2, 1):
        with Client(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ):
            times += [*seconds(partial(told, path))]
    return *times, None, None, None


def help_text():
    run = partial(subprocess.run, check=True, capture_output=True)
    commands = (
        [Path(sys.executable).with_name("irstream"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    return *seconds(*(partial(run, command) for command in commands), repeats=10), None, None, None


def lines(folder):
    """For each name: the work, what it is compared with, and how to measure both."""
    usual = partial(store, folder, 4_000_000)
    exact = {"epsilon": SHARE, "covariance": np.eye(20), "scale": "none", "two_sided": False}

    def growth():
        large, small = (
            in_new_process(on_store, store(folder, n), told, str) for n in (20_000_000, 2_000_000)
        )
        return large[0], small[0], large[2], f"{large[3]:.0f} ({large[3] / small[3]:.2f} times)", large[4]

    def apart(function, *arguments, **options):
        return in_new_process(partial(function, *arguments, **options))

    lepski = partial(irstream.robust_mean, epsilon="lepski")
    return {
        "told": ("4M × 100 Zarr, ε given", "Dask's mean", lambda: apart(on_store, usual(), told, plain_mean)),
        "auto": ('the same, "auto"', "ε given", lambda: apart(on_store, usual(), irstream.robust_mean, told)),
        "lepski": ('the same, "lepski"', "ε given", lambda: apart(on_store, usual(), lepski, told)),
        "check": (
            "the same, `check`",
            "Dask's mean",
            lambda: apart(checked, usual(), irstream.fit_baseline(store(folder, 200_000, 0))),
        ),
        "memory": (
            "200,000 × 100 in memory",
            "`numpy.cov`",
            lambda: apart(in_memory, 200_000, 100, covariance),
        ),
        "mincovdet": ("the same", "MinCovDet", lambda: apart(against_mincovdet)),
        "small": ("500 × 20", "`cov` + `eigh`", lambda: apart(in_memory, 500, 20, spectrum, 200)),
        "paper": (
            "the same, paper-exact",
            "`cov` + `eigh`",
            lambda: apart(in_memory, 500, 20, spectrum, 200, **exact),
        ),
        "growth": ("20M × 100 Zarr", "2M × 100", growth),
        "wide": (
            "100,000 × 1,000 in memory",
            "`numpy.cov`",
            lambda: apart(in_memory, 100_000, 1000, covariance, 2),
        ),
        "workers": ("4M × 100 on 2 workers", "1 worker", lambda: apart(two_workers, usual())),
        "help": ("`irstream --help`", "`import numpy`", help_text),
    }


def main(names):
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (work, beside, measure) in lines(folder).items():
            if name in names or not names:
                ours, theirs, reads, peak, error = measure()
                extras = [
                    f"{reads:.2g}" if reads else "",
                    round(peak) if isinstance(peak, float) else peak or "",
                    error or "",
                ]
                results.append([work, beside, ours / theirs, ours, *extras])
                print(f"{work}: {ours / theirs:.3g}", file=sys.stderr)
    table("Speed", ["work", "beside", "time ratio", "seconds", "reads", "peak MB", "error / oracle"], results)


if __name__ == "__main__":
    main(sys.argv[1:])
