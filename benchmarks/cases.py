"""The contaminated data sets on which accuracy is measured."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

ATTACKS = (
    "clean", "far", "near", "eigen", "shell", "shift2", "shift3", "shift5",
    "point1", "point2", "point3", "spokes",
)  # fmt: skip
LABELLED = ("cardio", "letter", "mammography", "musk", "satimage-2", "shuttle", "thyroid", "WBC")
MORE_LABELLED = (
    "donors", "fault", "Ionosphere", "landsat", "magic.gamma", "satellite", "skin", "smtp", "SpamBase",
    "Waveform", "Wilt",
)  # fmt: skip


# The columns to use, and the outliers that the literature names, counting rows from 1.
CLASSIC = {
    "hbk": (3, range(1, 15)),
    "starsCYG": (2, (11, 20, 30, 34)),
    "wood": (5, (4, 6, 8, 19)),
    "bushfire": (5, (*range(7, 13), *range(31, 39))),
}


def attack(name, epsilon, seed, n=10_000, p=40):
    """Standard normal rows of which a share is replaced, and the mask of the good ones."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n, p))
    bad = np.arange(0 if name == "clean" else round(epsilon * n))
    axes = np.linalg.qr(rng.standard_normal((p, min(p, 10))))[0].T
    x, v = rows[bad], axes[0]
    if name == "far":
        x += rng.uniform(4, 10, x.shape)
    elif name == "near":
        x += rng.uniform(0.5, 2, x.shape)
    elif name == "eigen":
        smallest = np.linalg.eigh(np.cov(rows.T))[1][:, 0]
        alignment = np.abs(rows @ smallest) / np.linalg.norm(rows, axis=1)
        bad, x = np.argsort(-alignment)[: len(bad)], np.sqrt(p) * smallest
    elif name == "shell":
        x = np.sqrt(p) * v + 0.3 * x
    elif name == "spokes":
        x = 0.3 * x + np.sqrt(p) * axes[bad % len(axes)]
    elif name.startswith("shift"):
        x += float(name.removeprefix("shift")) * v
    elif name.startswith("point"):
        x = float(name.removeprefix("point")) * v
    elif name != "clean":
        raise ValueError(f"unknown attack {name}")
    rows[bad] = x
    good = np.ones(n, bool)
    good[bad] = False
    return rows, good


class Labelled(NamedTuple):
    """A public set, split into a trusted half (inliers only) and a batch with its labels."""

    trusted: np.ndarray
    batch: np.ndarray
    bad: np.ndarray

    @property
    def told_epsilon(self):
        return 1.2 * self.bad.mean() + 0.002

    def error(self, mean):
        """The distance to the inliers' mean in trusted standard deviations, over the plain mean's."""
        truth, unit = self.batch[~self.bad].mean(0), self.trusted.std(0)
        ratio = np.linalg.norm((mean - truth) / unit) / np.linalg.norm((self.batch.mean(0) - truth) / unit)
        return max(ratio, 0.01)  # one exact answer must not take a geometric mean to zero


def labelled(name, seed=0, most_bad=1.0):
    """One public set. Bad rows are dropped from its batch until they are at most the share `most_bad`."""
    with np.load(public("labelled" if name in LABELLED else "labelled-more") / f"{name}.npz") as file:
        rows, bad = file["X"].astype(float), file["y"].ravel().astype(bool)
    order = np.random.default_rng(seed).permutation(len(rows))[:20_000]
    first, second = np.split(order, [len(order) // 2])
    trusted = rows[first[~bad[first]]]
    if bad[second].mean() > most_bad:
        room = int(most_bad / (1 - most_bad) * np.count_nonzero(~bad[second]))
        second = second[~bad[second] | (np.cumsum(bad[second]) <= room)]
    varying = trusted.std(0) > 0
    return Labelled(trusted[:, varying], rows[second][:, varying], bad[second])


def classic(name):
    """One of the small tables of the robust statistics literature, and the mask of its outliers."""
    columns, outliers = CLASSIC[name]
    rows = np.loadtxt(public("classic") / f"{name}.csv", delimiter=",", skiprows=1)[:, :columns]
    return rows, np.isin(np.arange(1, len(rows) + 1), outliers)


def public(folder):
    """A folder of public data."""
    return Path(os.environ["IRSTREAM_TEST_DATA"]) / folder
