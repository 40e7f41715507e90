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


def estimate(path):
    return irstream.robust_mean(path)


def check(path):
    baseline = irstream.fit_baseline(np.random.default_rng(1).standard_normal((2000, 8)))
    return irstream.check(path, baseline, report=f"{path}.html").estimate


def clean(path):
    return irstream.clean(path, f"{path}-kept", f"{path}-bad").estimate


def store(folder, rows, columns):
    """One with 2% of bad rows."""
    values = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    values[::50] += 8
    zarr.create_array(folder / str(rows), data=values, chunks=(2**19 // columns, columns), compressors=None)
    return folder / str(rows)


def peak_bytes(work, path):
    """The most that Python and NumPy hold at once."""
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=1):  # so that the peak does not depend on timing
            assert work(path).epsilon == pytest.approx(0.02, abs=0.002)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("work", [estimate, check, clean])
def test_peak_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch, work):
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2**21)
    work(store(tmp_path, 300, 8))  # for the imports
    small, large = (peak_bytes(work, store(tmp_path, rows, 8)) for rows in (2**18, 2**20))
    assert large < 1.1 * small  # of about 20 MB, while the cells grow by 25 MB


def test_a_wide_table_holds_only_a_few_numbers_for_each_row(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2**21)
    monkeypatch.setattr(wide, "_HELD_CELLS", 2**20)
    monkeypatch.setattr(wide, "_OUTLINED", 1000)
    estimate(store(tmp_path, 300, 4096))  # for the imports
    small, large = (peak_bytes(estimate, store(tmp_path, rows, 4096)) for rows in (500, 4000))
    assert large - small < 3500 * 4096 * 4 / 3  # a third of what the further rows take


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
