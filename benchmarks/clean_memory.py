"""Peak memory of `clean` on a large Zarr store, and proof that it loses no value. Linux only.

    python -m benchmarks.clean_memory --gigabytes 4

The store has 100 float32 columns. In its last fifth, every fourth row is shifted by 2 standard deviations in
every column. It needs twice its size in the temporary folder, and is removed at the end.
"""

import argparse
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import zarr

from benchmarks.processes import in_new_process, peak_megabytes

COLUMNS, CHUNK_ROWS, SHIFT = 100, 50_000, 2.0
LIMIT_MEGABYTES = 1000


def is_bad(positions, rows):
    return (positions >= rows * 4 // 5) & (positions % 4 == 0)


def chunks_of(rows):
    return (np.arange(start, min(start + CHUNK_ROWS, rows)) for start in range(0, rows, CHUNK_ROWS))


def make(path, rows):
    """Write the store. Gives the mean of its good rows; their true mean is 0."""
    store = zarr.create_array(path, shape=(rows, COLUMNS), chunks=(CHUNK_ROWS, COLUMNS), dtype="f4")
    random, total, good = np.random.default_rng(0), np.zeros(COLUMNS), 0
    for positions in chunks_of(rows):
        values, bad = random.standard_normal((len(positions), COLUMNS), np.float32), is_bad(positions, rows)
        values[bad] += SHIFT
        total, good = total + values[~bad].sum(0, float), good + (~bad).sum()
        store[positions[0] : positions[-1] + 1] = values
    return total / good


def run(folder, workers):
    """Clean the store, in a process that does nothing else, and say what that took."""
    from distributed import Client

    import irstream

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=workers, threads_per_worker=1, **loopback) if workers else nullcontext() as client:
        start = time.perf_counter()
        cleaned = irstream.clean(folder / "in.zarr", folder / "kept.zarr", folder / "bad.zarr")
        seconds = time.perf_counter() - start
        peaks = [peak_megabytes(), *(client.run(peak_megabytes).values() if client else ())]
    return {"seconds": seconds, "peaks": peaks, **cleaned.to_dict()}


def verify(folder):
    """Compare the outputs with the input, bit for bit. Gives the good rows quarantined and the bad kept."""
    source, kept = zarr.open(folder / "in.zarr", mode="r"), zarr.open(folder / "kept.zarr", mode="r")
    quarantine, rows = zarr.open(folder / "bad.zarr", mode="r"), source.shape[0]
    numbers, outputs, done = quarantine["irstream_row"][:], (kept, quarantine["rows"]), [0, 0]
    assert (np.diff(numbers) > 0).all()
    for positions in chunks_of(rows):
        values, set_aside = source[positions[0] : positions[-1] + 1], np.isin(positions, numbers)
        for side, expected in enumerate((values[~set_aside], values[set_aside])):
            assert outputs[side][done[side] : done[side] + len(expected)].tobytes() == expected.tobytes()
            done[side] += len(expected)
    assert done == [output.shape[0] for output in outputs]
    caught = int(is_bad(numbers, rows).sum())
    return len(numbers) - caught, sum(int(is_bad(part, rows).sum()) for part in chunks_of(rows)) - caught


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--gigabytes", type=float, default=4)
    arguments = parser.parse_args()
    rows, worst = int(arguments.gigabytes * 1e9 / 4 / COLUMNS), 0
    with tempfile.TemporaryDirectory() as scratch:
        oracle = np.linalg.norm(make(Path(scratch, "in.zarr"), rows))
        print(f"{rows:,} rows of {COLUMNS} columns")
        for name, workers in (("two worker processes", 2), ("threads", 0)):
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                Path(folder, "in.zarr").symlink_to(Path(scratch, "in.zarr"))
                result = in_new_process(run, Path(folder), workers)
                good_lost, bad_kept = verify(Path(folder))
            errors = [np.linalg.norm(result["estimate"][key]) / oracle for key in ("mean", "plain_mean")]
            worst = max(worst, *result["peaks"])
            print(
                f"{name}: {result['seconds']:.0f} s; peak MB, coordinator first: "
                f"{[round(peak) for peak in result['peaks']]}\n"
                f"  {result['kept_rows']:,} kept + {result['quarantined_rows']:,} quarantined = the input; "
                f"{good_lost:,} good rows quarantined, {bad_kept:,} bad rows kept\n"
                f"  error over the oracle's: {errors[0]:.2f} (plain mean: {errors[1]:.0f}), "
                f"in {result['estimate']['passes']} passes",
                flush=True,
            )
    return "A process went over 1 GB." if worst >= LIMIT_MEGABYTES else None


if __name__ == "__main__":
    sys.exit(main())
