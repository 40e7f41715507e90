"""How the good rows of a batch, all together, differ from the baseline's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.checking.levels import Levels
from irstream.checking.verdict import Finding
from irstream.estimate.result import Estimate
from irstream.model.baseline import Baseline
from irstream.model.units import constant_scales
from irstream.text.wording import quoted, to_precision

LARGEST = 1e6  # stands for the infinite change from or to a constant column, which JSON cannot hold


@dataclass(frozen=True, eq=False)
class Movement:
    """Compares an estimate with the baseline of the same columns. `good` are its sample's unflagged rows."""

    estimate: Estimate
    baseline: Baseline
    good: Floats

    @cached_property
    def units(self) -> Floats:
        """The baseline's standard deviations, with a tiny one for a constant column."""
        return np.where(self.constant, constant_scales(self.baseline.mean), self.usual)

    @cached_property
    def shifts(self) -> Floats:
        """How far each column's mean has moved, in `units`."""
        with np.errstate(over="ignore"):
            return np.clip((self.estimate.mean - self.baseline.mean) / self.units, -LARGEST, LARGEST)

    @cached_property
    def ratios(self) -> Floats:
        """Each column's standard deviation over the baseline's."""
        with np.errstate(over="ignore"):
            ratios = np.clip(self.deviations / self.units, 1 / LARGEST, LARGEST)
        return np.where(self.constant, np.where(ratios > 1, LARGEST, 1), ratios)

    def finding(
        self, kind: str, levels: Levels, order: list[int], size: float, subject: str, change: str
    ) -> Finding:
        """The finding about these columns, of which the first has made this `change`."""
        names = [self.baseline.columns[index] for index in order]
        others = f" Also changed: {quoted(names[1:])}." if names[1:] else ""
        message = f"{subject} of {names[0]!r} {change}.{others}"
        return Finding(kind, levels.reached(size) or "warn", names, message, float(size))

    def variance(self, rows: int) -> float:
        """That of the gap between the baseline's mean and that of so many rows, in `units` squared."""
        return 1 / rows + 1 / self.baseline.rows

    @cached_property
    def usual(self) -> Floats:
        """The baseline's standard deviations."""
        return np.sqrt(np.maximum(self.baseline.covariance.diagonal(), 0))

    @cached_property
    def constant(self) -> Mask:
        """The columns that were constant in the baseline."""
        return self.usual == 0

    @cached_property
    def deviations(self) -> Floats:
        """The batch's standard deviations."""
        return np.sqrt(np.clip(np.nan_to_num(self.estimate.covariance.diagonal(), nan=np.inf), 0, 1e300))

    @cached_property
    def correlation(self) -> Floats:
        """The baseline's correlations."""
        return self.baseline.covariance / self.units / self.units[:, None]


def ranked(sizes: Floats, real: Mask, levels: Levels) -> list[int]:
    """The columns whose change is `real` and reaches a level, largest first."""
    order = np.argsort(-sizes, kind="stable")
    return order[(real & (sizes >= levels.warn))[order]].tolist()


def apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show their difference."""
    return to_precision(first, first - second), to_precision(second, first - second)
