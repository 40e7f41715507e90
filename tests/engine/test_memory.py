import tracemalloc
import weakref

import dask
import numpy as np
import pytest
import zarr

import irstream
from irstream.engine.trees import run_tree
from irstream.estimate.wide import fit as wide
from irstream.observer import Observer
from irstream.table import sizes


def peak_bytes(path, rows, columns):
    """The most that Python and NumPy hold at once during an estimate of a store with a tenth of bad rows."""
    values = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    values[::10] += 8
    zarr.create_array(path, data=values, chunks=(2**19 // columns, columns), compressors=None)
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            assert irstream.robust_mean(path).epsilon == pytest.approx(0.1, abs=0.02)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("rows", "columns"), [(2**18, 8), (2**9, 2**12)], ids=["narrow", "wide"])
def test_peak_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch, rows, columns):
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2**21)
    monkeypatch.setattr(wide, "_HELD_CELLS", 2**20)
    monkeypatch.setattr(wide, "_OUTLINED", 1000)
    peak_bytes(tmp_path / "imports", 300, columns)
    small, large = (peak_bytes(tmp_path / str(times), times * rows, columns) for times in (1, 8))
    assert large - small < 7 * rows * columns * 4 / 3  # a third of what the further rows take


@pytest.mark.parametrize("blocks", [80, 400])
def test_a_pass_holds_few_of_its_blocks_results_at_once(blocks):
    live, counts = weakref.WeakSet(), []

    def result(*_):
        live.add(made := Observer())
        counts.append(len(live))
        return made

    with dask.config.set(num_workers=2):
        run_tree("sums", None, result, [(block,) for block in range(blocks)], result, here=True)
    assert max(counts) <= 24
