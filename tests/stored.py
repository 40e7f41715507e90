"""Writes one of each stored file, as this release does.

`python -m tests.stored FOLDER` keeps them, to be copied into `tests/samples`.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
import zarr

import irstream
from irstream.engine.checkpoint import Checkpoint, checkpointing
from tests.shops import shops

SAMPLES = Path(__file__).parent / "samples"


def goods(rows, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"Price": rng.lognormal(size=rows), "weight kg": rng.normal(5, 2, rows), "age": rng.random(rows)}
    )


def sales(rng, rows=400, shift=0.0):
    return pd.DataFrame(
        rng.normal([20 + shift, 5, 100], [1, 1, 10], (rows, 3)), columns=["price", "items", "kg"]
    )


def _write_all(folder, scratch):
    rng = np.random.default_rng(0)
    irstream.fit_baseline(goods(200).assign(id=range(200))).save(folder / "baseline-v2.json")
    irstream.fit_baseline(shops([120, 120, 8]), by="shop").save(folder / "baseline-groups-v2.json")
    irstream.check(sales(rng, 100), history=folder / "history-2")
    irstream.check(shops([60, 60]), by="shop", history=folder / "history-2-groups")

    live = pd.concat([sales(rng, 100), sales(rng, 100, shift=1000)])
    for stop in (100, 200):
        irstream.check(live[:stop], history=folder / "history-2-rows", new_rows=True, min_rows=100)
    irstream.accept(folder / "history-2-rows")

    zarr.create_array(scratch / "t.zarr", data=np.array([[1.0, 2], [3, 4]]))
    with checkpointing(scratch / "passes"), patch.object(Checkpoint, "clear"):
        irstream.robust_mean(scratch / "t.zarr")
    min((scratch / "passes").iterdir()).rename(folder / "checkpoint-survey-v2.json")


def write_samples(folder):
    """Fill a new folder, under the names that the samples have."""
    folder.mkdir()
    with TemporaryDirectory(dir=folder) as scratch:
        _write_all(folder, Path(scratch))
    return folder


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
