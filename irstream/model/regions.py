"""Why a map is bad: the region in which it is off, once the patterns that good maps show are taken out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.formats.grid.maps import Map
from irstream.model.blame import RARE
from irstream.model.boxes import Found, strongest_box
from irstream.model.column import FAR
from irstream.model.units import constant_scales
from irstream.solvers.spectrum import leading

_FARTHEST = 1e30  # standard deviations, beyond which squares would overflow
_PATTERNS = 24  # that are taken out at most: more would begin to fit the fault
_FEWEST_CELLS = 4  # fewer are better named one by one
_OFF = 0.25  # of a region's mean deviation, which most of its cells must reach


class Region(NamedTuple):
    """A box on a map."""

    map: Map
    found: Found

    @property
    def columns(self) -> Integers:
        within = self.map.columns[self.found.box]
        return within[within >= 0]

    @property
    def reason(self) -> str:
        """Such as "air too high in lat 40.0 to 47.5, lon 210.0 to 230.0 (+3.1 sd over 36 cells)"."""
        box, mean, cells = self.found
        what = f"{self.map.name} too {'high' if mean > 0 else 'low'}".lstrip()
        return f"{what} {self.map.place(box)} ({mean:+.3g} sd over {cells:,} cells)"


class Diagnosis(NamedTuple):
    """Each cell's signed standard deviations from what the rest of its row predicts, with 0 for a gap."""

    deviations: Floats
    region: Region | None


@dataclass(frozen=True, eq=False)
class Regions:
    """A good row is `mean` + `deviation` × (`patterns` @ standard normal amounts + noise)."""

    maps: Sequence[Map]
    mean: Floats
    deviation: Floats
    patterns: Floats

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, maps: Sequence[Map], mean: Floats, covariance: Floats) -> Regions:
        """From the good rows' moments."""
        deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
        deviation = np.where(deviation > 0, deviation, constant_scales(mean))
        correlation = np.nan_to_num(covariance / deviation / deviation[:, None])
        variances, axes = leading(correlation, min(_PATTERNS, len(mean) // _FEWEST_CELLS**2 + 1))
        return cls(maps, mean, deviation, axes * np.sqrt(np.maximum(variances, 0)))

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, row: Floats) -> Diagnosis:
        standard = (row - self.mean) / self.deviation
        present = np.isfinite(row) & ~np.isnan(standard)
        standard = np.where(present, np.clip(standard, -_FARTHEST, _FARTHEST), 0)
        deviations = self._unexplained(standard, present, present)
        region = self._strongest(deviations, present)
        if _FEWEST_CELLS <= region.found.cells < np.count_nonzero(present) / 2:
            others = present.copy()  # a fault bends the patterns that are fitted to it
            others[region.columns] = False
            deviations = self._unexplained(standard, present, others)
            region = self._strongest(deviations, present)
        return Diagnosis(deviations, region if _is_the_fault(region, deviations, present) else None)

    @cached_property
    def _products(self) -> Floats:
        return np.asarray(self.patterns.T @ self.patterns, float)

    def _unexplained(self, standard: Floats, present: Mask, fitted: Mask) -> Floats:
        """The row less its patterns, as the `fitted` cells show them. No good row has a far amount of one."""
        unseen, kind = self.patterns[~fitted], self.patterns.dtype
        system = self._products - unseen.T @ unseen
        system += np.diag(1 + 1e-5 * self._products.diagonal())
        amounts = np.linalg.solve(
            system, (np.clip(standard, -RARE, RARE) * fitted).astype(kind) @ self.patterns
        )
        amounts[np.abs(amounts) > FAR] = 0
        unexplained: Floats = (standard - self.patterns @ amounts.astype(kind)) * present
        return unexplained

    def _strongest(self, deviations: Floats, present: Mask) -> Region:
        padded, counted = np.append(deviations, 0), np.append(present, False).astype(np.float32)
        regions = (Region(one, strongest_box(padded[one.columns], counted[one.columns])) for one in self.maps)
        return max(regions, key=lambda region: region.found.energy)


def _is_the_fault(region: Region, deviations: Floats, present: Mask) -> bool:
    """Whether the region is off as a whole, beyond the row's noise, and no single cells matter more."""
    (_, mean, cells), columns = region.found, region.columns
    if cells < _FEWEST_CELLS or np.mean((deviations[columns] / (mean or 1))[present[columns]] > _OFF) < 0.5:
        return False
    rest = deviations.copy()
    rest[columns] -= mean
    squares = np.square(rest[present])
    noise = np.minimum(squares, RARE**2).mean()
    rest[columns] = 0
    return bool(region.found.energy > max(RARE**2 * noise, np.square(rest[np.abs(rest) > RARE]).sum() / 2))
