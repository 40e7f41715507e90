import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import irstream
from benchmarks.cases import attack
from benchmarks.maps import LEVEL, Maps
from irstream.cli import main
from irstream.engine.checkpoint import checkpointing
from irstream.errors import DataChangedError, InputError
from irstream.estimate.wide import fit as wide
from irstream.table.columns import MATRIX_COLUMNS, MAX_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore:.*specification")
MAPS, ROWS = Maps((40, 60)), 300
REGION = "air too high in lat -56.0 to -54.5, lon 12.0 to 17.5"


@pytest.fixture
def honest():
    return Maps(MAPS.shape, 0).draw(0, ROWS)[0]


@pytest.fixture
def faulty():
    return MAPS.draw(0, ROWS)


@pytest.fixture
def streamed(monkeypatch):
    """Small tables go the way of large ones: read in several blocks for each pass, and solved on a sample."""
    monkeypatch.setattr(wide, "_HELD_CELLS", 0)
    monkeypatch.setattr(wide, "_OUTLINED", 200)
    monkeypatch.setattr("irstream.table.sizes.BLOCK_BYTES", 2**20)


def assert_flags(estimate, data, bad):
    flags = np.asarray(estimate.flags(data))
    assert_array_equal(flags, bad)
    assert flags.sum() == estimate.flagged_rows


def test_a_store_of_maps_is_estimated_explained_and_cleaned(tmp_path, faulty, streamed):
    maps, bad = faulty
    maps[:, 30:, :25] = np.nan  # land
    path = tmp_path / "maps.zarr"
    MAPS.labelled(maps).to_zarr(path, encoding={"air": {"chunks": (50, 20, 30)}})
    with checkpointing(tmp_path):
        assert main(["estimate", str(path), "-o", str(tmp_path / "mean.zarr")]) == 0
    mean = xarray.open_zarr(tmp_path / "mean.zarr")["air"]
    assert_array_equal(mean["lon"], MAPS.coordinates["lon"])
    assert_allclose(mean, maps[~bad].mean(0, dtype=float), atol=0.06)

    cleaned = irstream.clean(path, tmp_path / "kept.zarr", tmp_path / "bad.zarr")
    quarantine = xarray.open_zarr(tmp_path / "bad.zarr")
    reasons = pd.Series(quarantine["irstream_reason"].values, quarantine["irstream_row"].values)
    assert reasons[np.flatnonzero(bad)].str.startswith(REGION).all()
    assert_flags(cleaned.estimate, path, bad)
    worst = cleaned.estimate.explain(path, 4)
    assert_allclose(worst["score"], np.sort(cleaned.estimate.scores(path).compute())[:-5:-1])
    assert worst["reason"].tolist() == reasons[worst["row"]].tolist()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda maps, rng: maps + 0.3, "air too high"),
        (lambda maps, rng: 0 * maps, "air too low everywhere"),
        (lambda maps, rng: 0 * maps + LEVEL, "too flat"),
        (lambda maps, rng: maps + rng.standard_normal(maps.shape), "too noisy"),
        (lambda maps, rng: maps + 0.4 * rng.choice([-1, 1], MAPS.shape), ""),
        (
            lambda maps, rng: np.where(np.arange(2400).reshape(40, 60) == 61, 3e38, maps),
            "lat=-59.5 lon=0.5 too",
        ),
    ],
    ids=["thin", "zeros", "flat", "noisy", "thin with signs", "one cell"],
)
def test_faults_of_each_kind_are_flagged_and_named(honest, faulty, change, reason):
    bad = faulty[1]
    honest[bad] = change(honest[bad], np.random.default_rng(0))
    data = MAPS.labelled(honest)
    estimate = irstream.robust_mean(data)
    assert_flags(estimate, data, bad)
    assert estimate.explain(data, 3)["reason"].str.startswith(reason).all()
    assert_allclose(estimate.mean, honest[~bad].mean(0, dtype=float).ravel(), atol=0.06)


def test_a_frozen_feed_is_flagged_in_every_read(tmp_path, honest, streamed, monkeypatch):
    monkeypatch.setattr(wide, "_OUTLINED", ROWS)
    honest[100:130] = honest[100]
    zarr.create_array(tmp_path / "a.zarr", data=honest, chunks=(37, 40, 60))
    estimate = irstream.robust_mean(tmp_path / "a.zarr")
    assert_flags(estimate, honest, (np.arange(ROWS) >= 100) & (np.arange(ROWS) < 130))
    assert estimate.passes <= 5


def test_complete_maps_with_clear_patterns_are_read_four_times(streamed, monkeypatch):
    monkeypatch.setattr(wide, "_OUTLINED", 600)
    maps, bad = Maps(MAPS.shape, 0).draw(0, 600)
    maps[bad] += 2
    estimate = irstream.robust_mean(maps)
    assert_flags(estimate, maps, bad)
    assert estimate.passes == 4


def test_a_fault_in_another_place_each_time_is_found(honest):
    for at in range(8):
        honest[at, 4 * at : 4 * at + 6, 5 * at : 5 * at + 8] -= 3
    estimate = irstream.robust_mean(honest)
    assert_flags(estimate, honest, np.arange(ROWS) < 8)
    reasons = estimate.explain(honest).set_index("row")["reason"]
    assert reasons[2].startswith("too low in dim_1 8 to 13, dim_2 10 to 17")


def test_a_cluster_that_hides_among_many_patterns_is_found():
    rng = np.random.default_rng(0)
    amounts, bad = rng.standard_normal((1000, 40)), np.arange(1000) % 20 == 0
    amounts[:, 0] = bad / bad.std()  # as much variance as each honest pattern has
    rows = amounts @ rng.standard_normal((40, 2100)) + rng.standard_normal((1000, 2100))
    assert_flags(irstream.robust_mean(rows), rows, bad)


@pytest.mark.parametrize("kind", ["maps", "uneven", "long tails", "low rank", "constant"])
def test_honest_rows_are_kept(honest, kind):
    rng = np.random.default_rng(0)
    rows = {
        "maps": lambda: honest,
        "uneven": lambda: (honest - LEVEL) * rng.lognormal(0, 0.3, (ROWS, 1, 1)),
        "long tails": lambda: rng.standard_t(3, (ROWS, 2100)),
        "low rank": lambda: rng.standard_normal((ROWS, 3)) @ rng.standard_normal((3, 2100)),
        "constant": lambda: np.ones((ROWS, 2100)),
    }[kind]()
    assert irstream.robust_mean(rows).flagged_rows == 0


def test_new_rows_are_judged_like_the_fitted_ones(faulty):
    fresh, bad = MAPS.draw(1000, 100)
    assert_array_equal(pickle.loads(pickle.dumps(irstream.robust_mean(faulty[0]))).flags(fresh), bad)


def test_each_column_has_the_weighted_mean_of_the_cells_that_it_has(faulty):
    maps, bad = faulty
    maps[np.random.default_rng(0).random(maps.shape) < 0.2] = np.nan
    maps[0], maps[1, 1:], maps[2, :, 40:] = np.nan, np.inf, np.nan
    estimate = irstream.robust_mean(maps)
    assert_flags(estimate, maps, bad)
    assert estimate.skipped_rows == 1
    assert np.isnan(estimate.scores(maps)[0])
    weights, cells = estimate.weights(maps), np.ma.masked_invalid(maps.reshape(ROWS, -1).astype(float))
    assert weights[1] > 0
    assert weights.sum() == pytest.approx(1)
    assert_allclose(estimate.mean, weights @ cells.filled(0) / (weights @ ~cells.mask), atol=1e-5)


def test_epsilon_is_the_most_that_is_trimmed(faulty):
    estimate = irstream.robust_mean(faulty[0], 0.02)
    assert estimate.flagged_rows == 6
    assert "more than epsilon=0.02" in " ".join(estimate.warnings)
    plain = irstream.robust_mean(faulty[0], 0)
    assert plain.flagged_rows == 0
    assert (plain.mean == plain.plain_mean).all()


def test_far_cells_in_most_rows_do_not_pass_in_silence(honest):
    coded = np.random.default_rng(0).random(honest.shape) < 0.005
    maps = np.where(coded, -9999, honest)
    assert "--missing-value" in " ".join(irstream.robust_mean(maps).warnings)
    remedied = irstream.robust_mean(maps, missing_values=[-9999])
    assert_allclose(remedied.mean, honest.mean(0, float, where=~coded).ravel(), atol=1e-4)


@pytest.mark.parametrize("unit", [1e200, 1e-30])
def test_units_change_no_flag(faulty, unit):
    maps = faulty[0].astype(float if unit > 1 else "f4") * unit
    assert_flags(irstream.robust_mean(maps), maps, faulty[1])


@pytest.mark.parametrize("name", ["far", "near", "shell", "shift3", "point3", "spokes"])
def test_the_wide_path_agrees_with_the_full_one(monkeypatch, name):
    rows, good = attack(name, 0.1, 0, 800, 120)
    full = irstream.robust_mean(rows).mean
    monkeypatch.setattr(wide, "FULL_COLUMNS", 0)
    assert np.linalg.norm(irstream.robust_mean(rows).mean - full) <= 0.3 * np.linalg.norm(rows[good].mean(0))


def test_real_weather_is_kept_and_a_fault_in_it_is_found(monkeypatch, public_data):
    monkeypatch.setattr(wide, "FULL_COLUMNS", 0)
    air = xarray.open_zarr(public_data / "zarr/air_temperature.zarr")["air"].load()
    assert irstream.robust_mean(air[:365]).flagged_rows == 0  # a short series, whose stretches all differ
    bad = np.arange(len(air)) % 20 == 0
    air.values[bad, 5:10, 20:26] += 3 * air.values[:, 5:10, 20:26].std(0)
    estimate = irstream.robust_mean(air)
    assert_array_equal(estimate.flags(air), bad)
    assert estimate.explain(air, 1)["reason"][0].startswith(
        "air too high in lat 62.5 to 52.5, lon 250.0 to 262.5"
    )


def test_a_narrow_grid_has_its_regions_named_too():
    small = Maps((20, 30), shift=8)
    data = small.labelled(small.draw(0, ROWS)[0])
    reason = irstream.robust_mean(data).explain(data, 1)["reason"][0]
    assert reason.startswith("air too high in lat -58.0 to -57.5, lon 6.0 to 8.5")


def test_the_covariance_is_that_of_the_weighted_rows(faulty, monkeypatch, streamed):
    monkeypatch.setattr(wide, "FULL_COLUMNS", 0)
    rows = faulty[0][:, 8:12].reshape(ROWS, -1).copy()
    estimate, later = irstream.robust_mean(rows), irstream.robust_mean(rows)
    assert_allclose(estimate.covariance, np.cov(rows.T, aweights=estimate.weights(rows), ddof=0), atol=1e-5)
    rows[:, 0] += 0.1
    with pytest.raises(DataChangedError, match="Estimate again"):
        later.covariance  # noqa: B018


def test_no_matrix_of_columns_by_columns_is_made():
    rows = np.random.default_rng(0).standard_normal((60, 40_000), np.float32)
    rows[:3, 500:900] += 5
    tracemalloc.start()
    estimate = irstream.robust_mean(rows)
    reasons = estimate.explain(rows)["reason"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * rows.nbytes
    assert reasons.str.startswith("too high in columns 500 to 899").tolist() == [True] * 3
    with pytest.raises(InputError, match=r"not held: it would take 12\.8 GB"):
        estimate.covariance  # noqa: B018


@pytest.mark.parametrize(
    ("width", "work", "message"),
    [
        (MATRIX_COLUMNS + 1, irstream.fit_baseline, "limit for a baseline.* is 8,192.*`clean`"),
        (MATRIX_COLUMNS + 1, lambda path: irstream.robust_mean(path, scale="none"), "limit for scale"),
        (MAX_COLUMNS + 1, irstream.robust_mean, "limit is 1,048,576"),
        (10**10, irstream.robust_mean, "limit is 1,048,576"),
    ],
)
def test_what_is_too_wide_is_refused_before_a_cell_is_read(tmp_path, width, work, message):
    zarr.create_array(tmp_path / "a.zarr", shape=(100, width), chunks=(100, min(width, 10**7)), dtype="f4")
    (tmp_path / "a.zarr/c/0").mkdir(parents=True)
    (tmp_path / "a.zarr/c/0/0").write_bytes(b"unreadable")
    with pytest.raises(InputError, match=message):
        work(tmp_path / "a.zarr")
