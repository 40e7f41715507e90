"""The geometric median, by Weiszfeld's steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from irstream.arrays import Floats
from irstream.engine.reader import Reader, with_reader
from irstream.estimate.pull import Pull
from irstream.estimate.questions import Asking, answer
from irstream.estimate.request import ungrouped
from irstream.estimate.sample import Sample, draw_sample
from irstream.estimate.settings import Settings
from irstream.formats.opening import open_rows
from irstream.model.column import column_medians
from irstream.model.gaps import Admission
from irstream.model.units import typical_offset

_MOST_STEPS, _MOST_PASSES = 2000, 100  # on the sample, and on all rows


@dataclass(frozen=True, eq=False)
class GeometricMedian:
    """The point whose summed distance to all rows is least.

    Attributes:
        point: The median, one number for each of `columns`.
        converged: Whether the steps became negligible before their number ran out.
        columns: The columns' names.
        passes: Full reads of the data.
        warnings: What the user should know, in plain sentences.
    """

    point: Floats
    converged: bool
    columns: tuple[str, ...]
    passes: int
    warnings: tuple[str, ...] = ()


def geometric_median(data: Any, *, missing: str = "auto", seed: int = 0, **reading: Any) -> GeometricMedian:
    """The geometric median of the rows, with one pass a step for data larger than the sample.

    It withstands up to half the rows being wrong, but on skewed columns it is not near the mean.
    The arguments are those of `robust_mean`.
    """
    Settings(missing=missing, seed=seed)

    def work(reader: Reader) -> GeometricMedian:
        sample = draw_sample(reader, missing, seed)
        point, converged = answer(table_median(sample), reader.read)
        return GeometricMedian(point, converged, sample.columns, reader.passes, sample.warnings)

    return with_reader(open_rows(data, ungrouped(**reading)), work)


def table_median(sample: Sample) -> Asking[tuple[Floats, bool]]:
    """The median of all rows, started from the sample's, and whether it converged."""
    start = column_medians(sample.values)
    unit = typical_offset(sample.values, start)
    point, converged = held_median(sample.values, start, unit, 1e-10)
    if sample.whole:
        return point, converged
    return (yield from _steps(point, unit, 1e-7, _MOST_PASSES, sample.keeps_gaps))


def held_median(values: Floats, start: Floats, unit: float, accuracy: float) -> tuple[Floats, bool]:
    """The median of rows in memory, to an accuracy in multiples of `unit`."""
    return answer(_steps(start, unit, accuracy, _MOST_STEPS), lambda pull: pull.rows(values))  # type: ignore[attr-defined]


def _steps(
    point: Floats, unit: float, accuracy: float, most: int, keeps_gaps: bool = False
) -> Asking[tuple[Floats, bool]]:
    for _ in range(most):
        step = (yield Pull(point, unit, Admission(keeps_gaps))).step()
        moved = point + unit * step
        if np.sqrt(step @ step) <= accuracy or (moved == point).all():
            return moved, True
        point = moved
    return point, False
