"""What the wide path finds, and how well it agrees with the full one: python -m benchmarks.wide [PART ...]

The parts are `maps`, `attacks` and `air`. The last needs IRSTREAM_TEST_DATA. benchmarks.speed has the times.
"""

import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray
import zarr

import irstream
from benchmarks.cases import ATTACKS, attack
from benchmarks.maps import LEVEL, Maps
from benchmarks.reporting import table

MAPS, COUNT, CHUNK = Maps((250, 400)), 4000, 50


def store(folder):
    """4,000 maps of 100,000 cells, made once. The attribute `bad` lists the bad ones."""
    path = Path(folder, "maps.zarr")
    if not path.exists():
        group, bad = zarr.create_group(path), []
        for name, ticks in MAPS.coordinates.items():
            group.create_array(name, data=ticks, dimension_names=[name])
        layout = {"chunks": (CHUNK, *MAPS.shape), "dimension_names": ["time", "lat", "lon"]}
        array = group.create_array("air", shape=(COUNT, *MAPS.shape), dtype="f4", **layout)
        for start in range(0, COUNT, CHUNK):
            array[start : start + CHUNK], wrong = MAPS.draw(start, CHUNK)
            bad += (start + np.flatnonzero(wrong)).tolist()
        group.attrs["bad"] = bad
    return path


def maps():
    with tempfile.TemporaryDirectory() as folder:
        path = store(folder)
        estimate, bad = irstream.robust_mean(path), zarr.open_group(path).attrs["bad"]
        flagged, air = estimate.explain(path), zarr.open_group(path)["air"]
        good = np.delete(air[(slice(None), *MAPS.region)], bad, 0).mean(0, dtype=float)
    ours, plain = (mean.reshape(MAPS.shape)[MAPS.region] for mean in (estimate.mean, estimate.plain_mean))
    errors = [np.linalg.norm(ours - truth) / np.linalg.norm(plain - truth) for truth in (LEVEL, good)]
    found = int(flagged["row"].isin(bad).sum())
    header = [
        "bad maps flagged",
        "others flagged",
        "error in the region / plain mean's",
        "from the good maps' mean",
    ]
    table(
        f"The worst: {flagged['reason'][0]}",
        header,
        [[f"{found} of {len(bad)}", len(flagged) - found, *errors]],
    )


def both_paths(data, epsilon="auto"):
    """The full path's estimate, and the wide one's."""
    estimates = []
    for most in (np.inf, 0):
        with patch("irstream.estimate.wide.fit.FULL_COLUMNS", most):
            estimates.append(irstream.robust_mean(data, epsilon))
    return estimates


def attacks():
    lines = []
    for name in ATTACKS:
        results = []
        for share in (0.05, 0.2):
            rows, good = attack(name, share, 0, 2000, 400)
            for epsilon in ("auto", share):
                full, wide = (estimate.mean for estimate in both_paths(rows, epsilon))
                errors = np.linalg.norm([full, wide, wide - full], axis=1)
                results.append(errors / np.linalg.norm(rows[good].mean(0)))
        lines.append([name, *np.max(results, axis=0).tolist()])
    title = "2,000 × 400, over the good rows' own error. The worst of 5% and 20% bad rows, ε given or not"
    table(title, ["attack", "full path's error", "wide path's", "between them"], lines)


def air():
    path = Path(os.environ["IRSTREAM_TEST_DATA"], "zarr/air_temperature.zarr")
    honest, lines = xarray.open_zarr(path)["air"].values, []
    deviation, bad = honest.std(0), np.arange(len(honest)) % 20 == 7
    for shift in (0, 3, 8):
        data = honest.copy()
        data[bad, 5:10, 20:26] += shift * deviation[5:10, 20:26]
        full, wide = both_paths(data)
        counts = [
            f"{flags[bad].sum()}, {flags[~bad].sum()}" for flags in (full.flags(data), wide.flags(data))
        ]
        lines.append([shift, *counts, float(np.abs((full.mean - wide.mean) / deviation.ravel()).max())])
    title = f"Air temperature. {bad.sum()} maps are shifted in 2% of the area. Flagged: those, and others"
    table(title, ["shift in sd", "full path", "wide path", "largest difference of a mean, in sd"], lines)


if __name__ == "__main__":
    for part in (maps, attacks, air):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
