"""What a batch is expected to look like as a whole, and how far ordinary batches stray from that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from irstream.arrays import Floats, Integers, Mask
from irstream.checking.levels import FAIL, PASS, WARN, Levels
from irstream.checking.noise import allowed
from irstream.model.baseline import Baseline
from irstream.model.streaks import Records
from irstream.model.variation import Course, Wander

# The chances that an ordinary batch lies beyond some column's band, for one kind of finding. Lower ones miss
# smaller changes, and higher ones stop more ordinary batches of real series (benchmarks/series.py).
_FALSE_WARNINGS, _FALSE_FAILURES = 0.02, 0.002
_GROSS = 10.0  # standard deviations of drift, or a factor of spread or volume
_USUAL = 2.0  # standard deviations on each side of what a message calls the usual range


class Band(NamedTuple):
    """Where a figure of each column is expected, and by how much that misses an ordinary batch.

    `deviation` is 0 where rows are independent. `freedom` is the degrees of freedom from which it is known.
    Within the band a change still reaches the grade `least`.
    """

    centre: Floats
    deviation: Floats
    freedom: Floats
    least: int = PASS

    @classmethod
    def exact(cls, centre: Floats) -> Band:
        return cls(centre, np.zeros(len(centre)), np.ones(len(centre)))

    def grades(self, differences: Floats) -> Integers:
        """The worst level that each difference from the centre may reach."""
        tests = 2 * max(int(np.count_nonzero(self.deviation)), 1)
        warn, fail = (
            np.abs(differences) > -stdtrit(self.freedom, allowed(chance) / tests) * self.deviation
            for chance in (_FALSE_WARNINGS, _FALSE_FAILURES)
        )
        return np.select([fail, warn], [FAIL, WARN], self.least)

    def usual(self, least_deviation: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The range of most ordinary batches."""
        reach = _USUAL * np.maximum(self.deviation, least_deviation)
        return self.centre - reach, self.centre + reach

    def take(self, positions: list[int]) -> Band:
        return Band(self.centre[positions], self.deviation[positions], self.freedom[positions], self.least)


@dataclass(frozen=True, eq=False)
class Expectation:
    """It comes from a baseline's stretches or from past runs.

    Attributes:
        columns: The columns' names.
        mean: The band of their means.
        spread: That of the logarithms of their standard deviations.
        gaps: That of their shares of missing cells.
        pointer: Those of the angles' mean unit vectors, eastwards and northwards. They are at 0 for others.
        leaps: Their longest trusted steps from row to row, or 0 if unknown.
        records: Their longest trusted streaks, if those are known.
        volume: That of the logarithm of the number of rows, if past runs show it.
        learning: Whether too few runs or rows are known for any but a gross change to fail.
        settled: Whether the good rows are known well enough for mildly odd ones to fail a batch.
        relations: Whether the baseline's covariance is that of real rows, so that a change in it is news.
    """

    columns: tuple[str, ...]
    mean: Band
    spread: Band
    gaps: Band
    pointer: tuple[Band, Band]
    leaps: Floats
    records: Records | None
    volume: Band | None = None
    learning: bool = False
    settled: bool = True
    relations: bool = True

    @classmethod
    def of_baseline(cls, baseline: Baseline, rows: int) -> Expectation:
        """For a batch of so many rows. A baseline of version 1 takes rows for independent."""
        width, variation = len(baseline.columns), baseline.variation
        wander, stretches = variation.at(rows) if variation else (Wander(*np.zeros((5, width))), np.inf)
        course = variation.course if variation else Course(*np.zeros((3, width)))
        deviations = np.sqrt(np.maximum(baseline.covariance.diagonal(), 0))

        # A baseline that holds the batch's length less than twice cannot tell that a change is ordinary.
        least = WARN if variation and 2 * rows > variation.rows else PASS
        freedom = np.full(width, min(stretches, 1e6) - 1)

        def band(centre: Floats, deviation: Floats) -> Band:
            return Band(centre, deviation * np.sqrt(1 + 1 / stretches), freedom, least)

        with np.errstate(divide="ignore"):
            spread = band(np.log(deviations) + wander.narrowing, wander.spread)
        return cls(
            baseline.columns,
            band(baseline.mean, wander.mean * deviations),
            spread,
            band(baseline.missing_shares, wander.gaps),
            (band(course.east, wander.pointer), band(course.north, wander.pointer)),
            course.leaps * (least == PASS),
            variation.records if variation else None,
        )

    @property
    def wandering(self) -> Mask:
        """The columns in which batches differ by more than independent rows would."""
        return (self.mean.deviation > 0) | (self.spread.deviation > 0)

    def graded(
        self, levels: Levels, sizes: Floats, grades: Integers, telling: Mask | bool = True
    ) -> Integers:
        """The grade of each change: the level that its size reaches, but none above what its band allows.

        While learning, only a gross size fails, in a column whose unit is `telling`.
        """
        if self.learning:
            grades = np.where(telling & (sizes >= _GROSS), FAIL, np.minimum(grades, WARN))
        return np.minimum(grades, np.select([sizes >= levels.fail, sizes >= levels.warn], [FAIL, WARN], PASS))

    def take(self, positions: list[int], names: tuple[str, ...]) -> Expectation:
        """That of only these columns, under the batch's names for them."""
        return replace(
            self,
            columns=names,
            mean=self.mean.take(positions),
            spread=self.spread.take(positions),
            gaps=self.gaps.take(positions),
            pointer=(self.pointer[0].take(positions), self.pointer[1].take(positions)),
            leaps=self.leaps[positions],
            records=self.records and Records(*(field[positions] for field in self.records)),
        )

    def of(self, names: tuple[str, ...]) -> Expectation:
        """That of only these of its columns."""
        places = {name: place for place, name in enumerate(self.columns)}
        return self.take([places[name] for name in names], names)
