"""Each column's middle and spread, and rows in those units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.blame import RARE
from irstream.model.column import MEDIAN_OFFSET
from irstream.model.frame import Frame
from irstream.model.gaps import Admission
from irstream.model.units import constant_scales

ROUGH_ROWS = 127  # a first guess is all that they are for
_TILE_CELLS = 2**23  # worked on at once: more are quicker, and take more memory
_FARTHEST = 1e30  # standard deviations: a peak is capped within the range of float32


class Standard(NamedTuple):
    """Rows in standard units, as float32. No cell is further out than `RARE`, and a gap is 0.

    `peaks` says how far out each row's worst cell really is. `gaps` is None if there are none.
    """

    cells: Floats
    gaps: Mask | None
    peaks: Floats


@dataclass(frozen=True, eq=False)
class Units:
    """`tied` columns mostly hold one value. Only the `measured` ones count, but for their peaks."""

    frame: Frame
    admission: Admission
    tied: Mask
    measured: Mask

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def rough(cls, sample: Floats, admission: Admission, measured: Mask) -> Units:
        """From the medians of a few rows."""
        ordered = np.array(sample[:: -(-len(sample) // ROUGH_ROWS)].T, order="C")
        ordered.sort()
        columns, counts = np.arange(len(ordered)), np.count_nonzero(ordered == ordered, axis=1)
        anchor = ordered[columns, np.maximum(counts - 1, 0) // 2].astype(float)
        ordered -= anchor[:, None].astype(ordered.dtype)
        np.abs(ordered, out=ordered).sort()
        # Ties with the median are passed over, or a mostly zero column would have no scale.
        ties = np.count_nonzero(ordered == 0, axis=1)
        scale = ordered[columns, np.maximum(ties + counts - 1, 0) // 2].astype(float) / MEDIAN_OFFSET
        anchor, known = np.nan_to_num(anchor), (scale > 0) & (scale < np.inf)
        # A column that these rows show nothing of is taken to be like the others.
        usual = np.median(scale[known]) if known.any() else 0.0
        scale = np.where(known, scale, np.maximum(usual, constant_scales(anchor) * (anchor != 0)))
        return cls(Frame(anchor, np.where(scale > 0, scale, 1)), admission, 2 * ties > counts, measured)

    def refined(self, mean: Floats, variance: Floats) -> Units:
        """By the moments of all rows in these units. The few rows of the guess then stand out no more."""
        factor = np.where(self.tied | (variance <= 0), 1, np.sqrt(np.abs(variance)))
        anchor = self.frame.anchor + self.frame.scale * mean
        with np.errstate(over="ignore"):  # an anchor that float32 holds is quicker to subtract
            rounded = anchor.astype(np.float32).astype(float)
        anchor = np.where(np.abs(rounded - anchor) < 0.01 * self.frame.scale, rounded, anchor)
        return replace(self, frame=Frame(anchor, self.frame.scale * factor))

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, values: Floats) -> Standard:
        """Any rows. One that is not to be used has the peak NaN, and nothing but gaps."""
        cells = self.frame.standardise(values).astype(np.float32, order="C", copy=False)
        peaks, gaps = _peaks(cells), None
        if not np.isfinite(peaks).all():
            gaps = ~np.isfinite(values)
            skipped = gaps.all(1) if self.admission.keeps_gaps else gaps.any(1)
            gaps[skipped] = True
            cells[gaps] = 0
            peaks = np.where(skipped, np.nan, np.minimum(_peaks(cells), _FARTHEST))
        for row in np.flatnonzero(peaks > RARE):
            cells[row].clip(-RARE, RARE, out=cells[row])
        cells[:, np.flatnonzero(~self.measured)] = 0
        return Standard(cells, gaps, peaks)


def tiles(values: Floats) -> Iterator[Floats]:
    """The rows in slices, so that their copies stay small however large a store's chunks are."""
    step = -(-len(values) // (values.size // _TILE_CELLS + 1)) or 1
    return (values[start : start + step] for start in range(0, max(len(values), 1), step))


def _peaks(cells: Floats) -> Floats:
    return np.maximum(cells.max(1), -cells.min(1)).astype(float)
