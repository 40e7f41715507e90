"""Tables larger than the coordinator's sample."""

from collections import Counter

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client
from threadpoolctl import threadpool_info
from zarr.storage import LocalStore

import irstream
from benchmarks.cases import attack
from irstream.engine.reductions import reduce_blocks
from irstream.estimate.sample import sample_size
from irstream.formats.opening import open_rows

N, P = 200_000, 8
MODES = {
    "auto": {},
    "known": {"epsilon": 0.1, "covariance": np.eye(P)},
    "paper": {"epsilon": 0.15, "scale": "none", "two_sided": False},
    "lepski": {"epsilon": "lepski", "covariance": np.eye(P)},
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("irstream.table.sizes.BLOCK_BYTES", 2**20)


@pytest.fixture(scope="module")
def table():
    rows, good = attack("shift5", 0.1, seed=0, n=N, p=P)
    assert sample_size(P) < N
    return rows[::-1].astype("f4"), good[::-1]  # all the bad rows sit in the last tenth


@pytest.mark.parametrize("options", MODES.values(), ids=MODES)
@pytest.mark.parametrize("chunks", [(7_001, P), (N, 3), (50_000, 1)])
def test_any_chunking_gives_the_in_memory_answer(table, options, chunks, tmp_path):
    zarr.create_array(tmp_path / "rows.zarr", data=table[0], chunks=chunks)
    expected = irstream.robust_mean(table[0], **options)
    for data in (tmp_path / "rows.zarr", da.from_array(table[0], chunks=chunks)):
        estimate = irstream.robust_mean(data, **options)
        np.testing.assert_allclose(estimate.mean, expected.mean, atol=1e-4)  # float32 sums, in another order
        assert estimate.converged


@pytest.mark.slow
def test_workers_give_the_answer_of_threads_bit_for_bit(table, tmp_path):
    array = zarr.create_array(tmp_path / "rows.zarr", data=table[0], chunks=(20_000, P))
    expected = irstream.robust_mean(array)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        estimate = irstream.robust_mean(array)
        assert estimate.weights(array).sum().compute() == pytest.approx(1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 10
    assert estimate.mean.tobytes() == expected.mean.tobytes()


@pytest.mark.parametrize("options", MODES.values(), ids=MODES)
def test_the_mean_and_the_weights_hold_on_all_rows(table, options):
    rows = table[0]
    estimate = irstream.robust_mean(rows, **options)
    weights = estimate.weights(da.from_array(rows, chunks=(30_000, P)))
    assert isinstance(weights, da.Array)
    weights = weights.compute()
    assert weights.sum() == pytest.approx(1, abs=1e-5)
    assert weights.max() <= (1 + 1e-6) / (N * (1 - estimate.epsilon))
    np.testing.assert_allclose(weights @ rows, estimate.mean, atol=1e-4)


def test_the_certificate_is_that_of_all_rows():
    rows, _ = attack("shift3", 0.1, seed=0, n=600_000, p=3)
    options = {"scale": "none", "two_sided": False, "iterations": 1}
    tight, loose = (irstream.robust_mean(rows, 0.1, tol=tol, **options) for tol in (1e-3, None))
    centred = rows - irstream.geometric_median(rows).point
    best, reached = (np.linalg.eigvalsh((centred.T * e.weights(rows)) @ centred)[-1] for e in (tight, loose))
    assert tight.converged
    assert tight.passes > 1
    assert (reached - best) / reached <= loose.gap + 1e-6


@pytest.mark.parametrize("epsilon", [0.1, "auto"])
def test_far_rows_at_the_end_cost_two_reads_and_no_accuracy(tmp_path, monkeypatch, epsilon):
    rows, good = attack("far", 0.1, seed=1, n=N, p=P)
    zarr.create_array(tmp_path / "rows.zarr", data=rows[::-1], chunks=(10_000, P))
    reads, get = Counter(), LocalStore.get

    async def counted(self, key, *arguments, **keywords):
        reads[key] += key.startswith("c/")
        return await get(self, key, *arguments, **keywords)

    monkeypatch.setattr(LocalStore, "get", counted)
    estimate = irstream.robust_mean(tmp_path / "rows.zarr", epsilon)
    assert set((+reads).values()) == {estimate.passes} == {2}
    np.testing.assert_allclose(estimate.mean, rows[good].mean(0), atol=1e-4)


def test_bad_rows_too_rare_for_the_sample_are_still_dropped():
    rows, _ = attack("clean", 0, seed=0, n=1_000_000, p=2)
    rows[[5, 500_001]] = [1e5, -3e4]
    estimate = irstream.robust_mean(rows)
    assert estimate.flagged_rows == 2
    assert np.abs(estimate.mean).max() < 0.005


def test_the_distributed_geometric_median_is_that_of_all_rows(table):
    rows = table[0].astype(float)
    median = irstream.geometric_median(da.from_array(rows, chunks=(33_333, P)))
    offsets = rows - median.point
    assert median.converged
    assert np.abs((offsets / np.linalg.norm(offsets, axis=1)[:, None]).mean(0)).max() < 1e-6


def test_a_column_that_is_empty_in_one_block_only_skips_that_block():
    rows = np.random.default_rng(0).standard_normal((N, 3))
    rows[: N // 2 + 5, 1] = np.nan
    rows[:, 2] = np.nan
    estimate = irstream.robust_mean(da.from_array(rows, chunks=(N // 4, 3)), 0, missing="skip")
    assert (estimate.rows, estimate.columns) == (N // 2 - 5, ("0", "1"))
    np.testing.assert_allclose(estimate.mean, rows[N // 2 + 5 :, :2].mean(0), atol=1e-12)
    np.testing.assert_allclose(estimate.covariance, np.cov(rows[N // 2 + 5 :, :2].T, bias=True), atol=1e-10)


def test_tasks_get_one_blas_thread_and_the_caller_gets_its_own_back(table):
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    class Threads:
        label, merge = "threads", max

        def block(self, cells, start):
            return threads()

    irstream.robust_mean(table[0][:100])
    before = threads()
    assert reduce_blocks(open_rows(table[0]), Threads())[0] == 1
    irstream.robust_mean(table[0]).scores(table[0])
    assert threads() == before
