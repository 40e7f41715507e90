"""What ten times the rows cost in time and peak memory, for Zarr, Parquet and CSV.

python -m benchmarks.inputs [--rows 1000000] [--columns 20] [--folder DIR]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.processes import in_new_process, peak_megabytes

CHUNK_ROWS = 100_000
BAD_SHARE = 0.1


def chunks(rows: int, columns: int) -> Iterator[NDArray[np.float32]]:
    """Standard normal rows, of which a share is shifted in every column."""
    random = np.random.default_rng(0)
    for start in range(0, rows, CHUNK_ROWS):
        chunk = random.standard_normal((min(CHUNK_ROWS, rows - start), columns), np.float32)
        chunk[random.random(len(chunk)) < BAD_SHARE] += 6
        yield chunk


def write(path: Path, rows: int, columns: int) -> None:
    """Write the data a chunk at a time, in the format that the suffix names."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet
    import zarr

    if path.suffix == ".zarr":
        array = zarr.create_array(path, shape=(0, columns), chunks=(CHUNK_ROWS, columns), dtype="f4")
        for chunk in chunks(rows, columns):
            array.append(chunk)
        return
    schema = pa.schema((f"x{column}", pa.float32()) for column in range(columns))
    writer = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with writer(path, schema) as file:
        for chunk in chunks(rows, columns):
            file.write_table(pa.table(list(chunk.T), schema=schema))


def measure(warm_up: Path, path: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of one estimate. The warm-up keeps imports out of the time."""
    import irstream

    irstream.robust_mean(warm_up, BAD_SHARE)
    start = time.perf_counter()
    irstream.robust_mean(path, BAD_SHARE)
    return time.perf_counter() - start, peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="the smaller size")
    parser.add_argument("--columns", type=int, default=20)
    parser.add_argument("--folder", help="where to write the data (default: the temporary folder)")
    settings = parser.parse_args()
    print(f"| format | {settings.rows:,} rows | {10 * settings.rows:,} rows | time ratio | memory ratio |")
    print("|---|---|---|---|---|")
    for suffix in ("zarr", "parquet", "csv"):
        with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
            sizes = (1000, settings.rows, 10 * settings.rows)
            paths = [Path(folder, f"{step}.{suffix}") for step in range(len(sizes))]
            for path, rows in zip(paths, sizes, strict=True):
                in_new_process(write, path, rows, settings.columns)
            small, large = (in_new_process(measure, paths[0], path) for path in paths[1:])
        costs = " | ".join(f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (small, large))
        print(f"| {suffix} | {costs} | {large[0] / small[0]:.1f} | {large[1] / small[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
