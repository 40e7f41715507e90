"""The scheduler's and the coordinator's cost for each block and pass. Linux only.

    python -m benchmarks.scale_out [BLOCKS]

The blocks are generated and tiny, so that almost all the time is overhead. Their results have the size that
100 columns give.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client

import irstream
from benchmarks.processes import peak_megabytes
from benchmarks.reporting import table
from irstream.table.rows import Block, Cells, Rows
from tests.processes import dask_scheduler, dask_worker

COLUMNS, BLOCK_ROWS = 100, 20


def generate(seed):
    values = np.random.default_rng(seed).standard_normal((BLOCK_ROWS, COLUMNS), np.float32)
    values[: BLOCK_ROWS // 10] += 7
    return Cells(values)


def usage():
    """This process's processor seconds so far, and its peak memory."""
    return time.process_time(), peak_megabytes()


def main(count):
    from benchmarks.scale_out import generate, usage  # by a name that other processes can import

    blocks = tuple(Block(index * BLOCK_ROWS, BLOCK_ROWS, partial(generate, index)) for index in range(count))
    rows = Rows(tuple(map(str, range(COLUMNS))), blocks, "generated blocks")
    with (
        tempfile.TemporaryDirectory() as folder,
        dask_scheduler(Path(folder)) as (_, address),
        dask_worker(address),
        dask_worker(address),
        Client(address) as client,
    ):
        client.wait_for_workers(2)
        meters = {"coordinator": usage, "scheduler": partial(client.run_on_scheduler, usage)}
        before, start = {name: meter()[0] for name, meter in meters.items()}, time.perf_counter()
        estimate = irstream.robust_mean(rows)
        lines = []
        for name, meter in meters.items():
            seconds, peak = meter()
            lines.append([name, 1e3 * (seconds - before[name]) / count / estimate.passes, round(peak)])
    title = f"{count:,} blocks, {estimate.passes} passes, {time.perf_counter() - start:.0f} s"
    table(title, ["process", "processor ms a block and pass", "peak MB"], lines)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
