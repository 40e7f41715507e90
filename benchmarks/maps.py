"""Simulated maps: a few smooth patterns and noise, with a fault in one region of some of them."""

from typing import NamedTuple

import numpy as np

PATTERNS, NOISE, LEVEL = 5, 0.6, 280.0


class Maps(NamedTuple):
    """Maps of this `shape` whose cells have the mean `LEVEL` and a standard deviation of about 1.

    Every twentieth is `shift` of those off in the `region`, which is 2% of the area.
    """

    shape: tuple[int, int]
    shift: float = 3.0

    @property
    def region(self):
        height, width = self.shape
        return np.s_[height // 5 : 3 * height // 10, 2 * width // 5 : 3 * width // 5]

    @property
    def coordinates(self):
        return {"lat": np.arange(self.shape[0]) / 2 - 60, "lon": np.arange(self.shape[1]) / 2}

    def draw(self, start, count):
        """The maps from one position on, as float32, and which of them are bad."""
        y, x = np.meshgrid(*(np.linspace(0, np.pi, side) for side in self.shape), indexing="ij")
        waves = np.array([np.cos((at // 2 + 1) * y + at) * np.cos((at + 1) * x) for at in range(PATTERNS)])
        waves *= np.sqrt((1 - NOISE**2) / np.square(waves).sum(0).mean())
        rng = np.random.default_rng(start)
        maps = NOISE * rng.standard_normal((count, *self.shape), np.float32)
        maps += np.tensordot(rng.standard_normal((count, PATTERNS), np.float32), waves.astype("f4"), 1)
        bad = np.arange(start, start + count) % 20 == 7
        maps[(bad, *self.region)] += self.shift
        return maps + np.float32(LEVEL), bad

    def labelled(self, maps):
        """The maps as the variable `air` of a dataset."""
        import xarray

        return xarray.Dataset({"air": (("time", "lat", "lon"), maps)}, self.coordinates)
