"""How the good rows of a batch, all together, differ from the baseline's."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.checking.expectation import Band, Expectation
from irstream.checking.levels import LEVELS, PASS, Levels
from irstream.checking.verdict import Finding
from irstream.estimate.result import Estimate
from irstream.model.baseline import QUANTILES, Baseline
from irstream.model.column import column_medians
from irstream.model.roles import ANGLE, IDENTIFIER, having
from irstream.model.units import RIDGE, constant_scales
from irstream.text.wording import quoted, to_precision

LARGEST = 1e6  # stands for the infinite change from or to a constant column, which JSON cannot hold
_GAP_ERRORS = 2  # standard errors of a correlation that gaps blur
_GAUSSIAN_KURTOSIS = 3


@dataclass(frozen=True, eq=False)
class Movement:
    """Compares an estimate with the baseline of the same columns. `good` are its sample's unflagged rows."""

    estimate: Estimate
    baseline: Baseline
    expectation: Expectation
    good: Floats

    @cached_property
    def units(self) -> Floats:
        """The baseline's standard deviations, with a tiny one for a constant column."""
        return np.where(self.constant, constant_scales(self.baseline.mean), self.usual)

    @cached_property
    def shifts(self) -> Floats:
        """How far each column's mean has moved, in `units`."""
        with np.errstate(over="ignore"):
            shifts = (self.estimate.mean - self.expectation.mean.centre) / self.units
        return np.clip(np.nan_to_num(shifts), -LARGEST, LARGEST)

    @cached_property
    def ratios(self) -> Floats:
        """Each column's standard deviation over the expected one."""
        with np.errstate(over="ignore"):
            ratios = np.clip(self.deviations / self.expected_deviations, 1 / LARGEST, LARGEST)
        return np.where(self.constant, np.where(ratios > 1, LARGEST, 1), ratios)

    def findings(
        self, kind: str, levels: Levels, sizes: Floats, grades: Integers, words: Callable[[int], str]
    ) -> Iterator[Finding]:
        """One finding for the columns whose change reaches a level, but none above its grade.

        `words` tells of the worst column.
        """
        low, high = (self.baseline.quantiles[:, QUANTILES.index(share)] for share in (0.25, 0.75))
        # One storm sets the mean and spread of a column like rain, which otherwise stays at one value.
        unseen = self.constant & (low == 0) & self.baseline.reference.wanders
        bursty = np.flatnonzero(unseen | (low == high) & self.expectation.wandering & (sizes < LARGEST))
        milder = np.zeros_like(grades)
        milder[bursty] = column_medians(self.good[:, bursty]) == low[bursty]
        grades = self.expectation.graded(levels, sizes, np.maximum(grades - milder, PASS), low < high)
        order = np.lexsort((-sizes, -grades))[: np.count_nonzero(grades)]
        if len(order):
            worst, names = int(order[0]), [self.baseline.columns[index] for index in order]
            others = f" Also changed: {quoted(names[1:])}." if names[1:] else ""
            yield Finding(kind, LEVELS[grades[worst]], names, f"{words(worst)}.{others}", float(sizes[worst]))

    def having(self, *roles: str) -> Mask:
        """The columns with one of these roles."""
        return having([self.estimate.roles[name] for name in self.estimate.columns], *roles)

    @cached_property
    def comparable(self) -> Mask:
        """The columns whose mean and spread say something. An identifier always moves, and an angle wraps."""
        return ~self.having(IDENTIFIER, ANGLE)

    def ranges(self, size: int) -> dict[str, dict[str, list[float]]]:
        """For a history: each column's figure within its usual range, by kind of finding."""
        names = self.estimate.columns
        gaps = np.array([self.estimate.missing.get(name, 0) for name in names]) / size
        least, most = self.expectation.gaps.usual()
        tables = {
            "drift": (self.usual_means, self.estimate.mean),
            "spread": (self.usual_deviations, self.deviations),
            "missing": ((least.clip(0, 1), most.clip(0, 1)), gaps),
        }
        return {
            kind: dict(zip(names, np.nan_to_num(np.column_stack((low, now, high))).tolist(), strict=True))
            for kind, ((low, high), now) in tables.items()
        }

    @cached_property
    def usual_means(self) -> tuple[Floats, Floats]:
        """The range of the means of ordinary batches of this size."""
        return self.expectation.mean.usual(self.usual * np.sqrt(self.variances))

    @cached_property
    def usual_deviations(self) -> tuple[Floats, Floats]:
        """That of their standard deviations."""
        noise = np.sqrt(np.maximum(self.baseline.kurtosis - 1, 1) * self.variances) / 2
        low, high = self.expectation.spread.usual(noise)
        return np.exp(low), np.exp(high)

    @cached_property
    def expected_deviations(self) -> Floats:
        """The standard deviations of an ordinary batch, which may be narrower than the baseline's."""
        return np.where(self.constant, self.units, np.exp(self.expectation.spread.centre))

    @cached_property
    def counts(self) -> Floats:
        """How many cells each column of the batch has."""
        return np.maximum(np.array(list(self.estimate.counts.values()), float), 1)

    @cached_property
    def trusted_counts(self) -> Floats:
        """The same for the baseline, or somewhat fewer."""
        return np.maximum(self.baseline.rows * (1 - self.baseline.missing_shares), 1)

    @cached_property
    def variances(self) -> Floats:
        """Those of the gaps between the baseline's means and the batch's, in `units` squared."""
        return 1 / self.counts + 1 / self.trusted_counts

    @cached_property
    def usual(self) -> Floats:
        """The baseline's standard deviations."""
        return np.sqrt(np.maximum(self.baseline.covariance.diagonal(), 0))

    @cached_property
    def constant(self) -> Mask:
        """The columns that were constant in the baseline."""
        return self.usual == 0

    @cached_property
    def steady(self) -> Mask:
        """The columns that vary from row to row but not over time, so that their relations hold still too."""
        return self.comparable & ~(self.constant | self.expectation.wandering) & self.expectation.relations

    @cached_property
    def deviations(self) -> Floats:
        """The batch's standard deviations."""
        return np.sqrt(np.clip(np.nan_to_num(self.estimate.covariance.diagonal(), nan=np.inf), 0, 1e300))

    @cached_property
    def correlation(self) -> Floats:
        """The baseline's correlations."""
        return self.baseline.covariance / self.units / self.units[:, None]

    def relations(self, among: Integers) -> Floats:
        """Those of some columns, loosened as far as they cannot be measured.

        With gaps, each pair of columns is measured on other rows, and a tight relation is lost in that noise.
        With long tails, a few rows hold most of the variance, and make a relation of their own.
        """
        lacking = np.maximum(1 - self.counts / self.estimate.rows, self.baseline.missing_shares)
        blur = _GAP_ERRORS * np.sqrt(len(among) * lacking * self.variances)[among]
        blur += np.maximum(self.baseline.kurtosis - _GAUSSIAN_KURTOSIS, 0)[among] / self.trusted_counts[among]
        return self.correlation[np.ix_(among, among)] + np.diag(RIDGE + blur)


def was_and_is(figure: str, band: Band, figures: Sequence[Floats], column: int) -> str:
    """Such as "the mean was expected between 3 and 9, and is 31", with digits to show the differences.

    `figures` are the expected ones, the low and the high ends of their ranges, and the batch's.
    """
    centre, low, high, value = (float(one[column]) for one in figures)
    if low < value < high:  # the range would seem to excuse it
        before, now = (to_precision(number, abs(value - centre)) for number in (centre, value))
        why = ". Parts of the baseline differ as much, and it is too short to show whether whole batches do"
        return f"the {figure} was {before}, and is {now}{why if band.least > PASS else ''}"
    step = min(10 * (high - low) or np.inf, abs(value - (low + high) / 2))
    first, second, third = (to_precision(number, step) for number in (low, high, value))
    before = first if first == second else f"expected between {first} and {second}"
    return f"the {figure} was {before}, and is {third}"
