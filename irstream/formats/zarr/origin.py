"""A Zarr store, and which of its rows are not yet written."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irstream.arrays import Mask
from irstream.formats.grid.grids import GridOrigin


@dataclass(frozen=True)
class ZarrOrigin(GridOrigin):
    """An array or group, open for reading. `is_whole` if every chunk was there when it was opened."""

    location: str = field(repr=False)
    node: Any = field(repr=False)
    is_whole: bool

    def unwritten(self, start: int) -> list[range]:
        if self.is_whole:  # spares a second listing
            return []
        spans = []
        for part in self.grid.parts:
            array = part.variable.array
            absent = array.unwritten()
            if absent is None or not absent.any():
                continue
            bands = in_bands(absent, part.axis)
            if not bands.all():  # a map tile that is all land is never written, in any band
                bands = bands[:, ~bands.all(0)]
            edges = (
                np.flatnonzero(np.diff(bands.any(1), prepend=False, append=False)) * array.chunks[part.axis]
            )
            spans += np.clip(edges, start, self.grid.size).reshape(-1, 2).tolist()
        joined: list[range] = []
        for first, stop in sorted(spans):
            if joined and first <= joined[-1].stop:
                joined[-1] = range(joined[-1].start, max(stop, joined[-1].stop))
            elif first < stop:
                joined.append(range(first, stop))
        return joined

    def fill_values(self) -> list[float]:
        """An append first lengthens the store, so new rows within its last chunk read as these."""
        variables = (part.variable for part in self.grid.parts)
        return [one.number(one.array.fill_value or 0) for one in variables]


def in_bands(chunks: Mask, axis: int) -> Mask:
    """One cell a chunk, laid out with a line for each band: the chunks that hold the same rows."""
    return np.moveaxis(chunks, axis, 0).reshape(chunks.shape[axis], -1)
