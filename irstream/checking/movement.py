"""The `drift` and `spread` findings: how the good rows, all together, differ from the baseline's.

A change is reported if it reaches a level and is also beyond the noise of both the batch and the baseline.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.checking.levels import Levels
from irstream.checking.noise import standard_errors
from irstream.checking.verdict import Finding
from irstream.estimate.result import Estimate
from irstream.estimate.sample import listing
from irstream.model.baseline import QUANTILES, Baseline, covariance_noise
from irstream.model.units import RIDGE, constant_scales
from irstream.present.wording import number, to_precision

_LARGEST = 1e6  # stands for the infinite change from or to a constant column, which JSON cannot hold
_PULL = 1.5  # standard deviations; bad rows nearer than this pass for good ones, and pull the mean
_RANGES = ((0.05, 0.95), (0.25, 0.75))


@dataclass(frozen=True, eq=False)
class Movement:
    """Compares an estimate with the baseline of the same columns. `good` are its sample's unflagged rows."""

    estimate: Estimate
    baseline: Baseline
    good: Floats

    @cached_property
    def units(self) -> Floats:
        """The baseline's standard deviations, with a tiny one for a constant column."""
        return np.where(self._constant, constant_scales(self.baseline.mean), self._usual)

    @cached_property
    def shifts(self) -> Floats:
        """How far each column's mean has moved, in `units`."""
        with np.errstate(over="ignore"):
            return np.clip((self.estimate.mean - self.baseline.mean) / self.units, -_LARGEST, _LARGEST)

    @cached_property
    def ratios(self) -> Floats:
        """Each column's standard deviation over the baseline's."""
        with np.errstate(over="ignore"):
            ratios = np.clip(self._deviations / self.units, 1 / _LARGEST, _LARGEST)
        return np.where(self._constant, np.where(ratios > 1, _LARGEST, 1), ratios)

    def drift(self, levels: Levels) -> Iterator[Finding]:
        """Columns whose mean has moved, or failing that, one that has moved against its neighbours."""
        estimate = self.estimate
        scatter = np.clip(self._deviations / self.units, 1, 1e150)
        chance = standard_errors(len(scatter)) * np.sqrt(self._variance(estimate.rows))
        chance += _PULL * estimate.flagged_rows / estimate.rows
        with np.errstate(over="ignore"):
            real = np.abs(estimate.mean - self.baseline.mean) / self.units > chance * scatter
        sizes = np.where(real, np.abs(self.shifts), 0)
        if order := _ranked(sizes, real, levels):
            worst = order[0]
            usual, now = _apart(self.baseline.mean[worst], estimate.mean[worst])
            amount = "" if self._constant[worst] else f" by {number(sizes[worst], 3)} standard deviations"
            way = "up" if self.shifts[worst] > 0 else "down"
            change = f"have moved {way}{amount}: the mean was {usual} and is {now}"
            yield self._finding("drift", levels, order, sizes[worst], change)
        elif not self._constant.all():
            yield from self._drift_apart(levels, chance * scatter.max(where=~self._constant, initial=1))

    def _drift_apart(self, levels: Levels, chance: float) -> Iterator[Finding]:
        """A small shift is large in a column that the others predict closely. That only ever warns."""
        precision = np.linalg.inv(self._correlation + RIDGE * np.eye(len(self.shifts)))
        shifts = np.where(self._constant, 0, self.shifts)
        sizes = np.abs(precision @ shifts) / np.sqrt(precision.diagonal())
        worst = int(sizes.argmax())
        if sizes[worst] >= levels.fail + 2 * chance:
            name = self.baseline.columns[worst]
            message = (
                f"All rows of {name!r} have moved {number(sizes[worst], 2)} standard deviations from what "
                "the other columns predict, though no column has moved much on its own."
            )
            yield Finding("drift", "warn", [name], message, float(sizes[worst]))

    def spread(self, levels: Levels, relations: bool) -> Iterator[Finding]:
        """Columns that vary more or less than they did, or failing that, `relations` that have loosened."""
        factors = np.maximum(self.ratios, 1 / self.ratios)
        sizes = np.where(self._variance_changed(), factors, np.minimum(factors, self._range_factors()))
        if order := _ranked(sizes, sizes > 1, levels):
            worst = order[0]
            if self._constant[worst]:
                change = "vary, and were constant in the baseline"
            elif self.ratios[worst] <= 1 / _LARGEST:
                change = "are all the same, and varied in the baseline"
            else:
                way = "more" if self.ratios[worst] > 1 else "less"
                usual, now = _apart(self._usual[worst], self._deviations[worst])
                change = (
                    f"vary {number(sizes[worst], 2)} times {way}: the standard deviation was {usual} "
                    f"and is {now}"
                )
            yield self._finding("spread", levels, order, sizes[worst], change)
        elif relations:
            yield from self._loosened(levels)

    def _variance_changed(self) -> Mask:
        """Heavy tails make a variance uncertain, and the side with the larger one shows them best."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            squares = np.square((self.good - self.estimate.mean) / self._deviations)
            own = np.nan_to_num(np.square(squares).mean(0), nan=0, posinf=0)
        # No kurtosis is known to be as low as a sample of few rare values suggests.
        kurtosis = np.maximum(np.maximum(self.baseline.kurtosis, np.where(self.ratios > 1, own, 0)), 2)
        error = np.sqrt((kurtosis - 1) * self._variance(self.estimate.rows))
        change = np.where(self.ratios > 1, 2 * np.log(self.ratios), 1 - self.ratios**2)
        # Flagged rows may have been honest, and so many could have held this much of the variance.
        trimmed = np.sqrt(kurtosis * self.estimate.flagged_rows / self.estimate.rows) * (self.ratios < 1)
        return change > trimmed + standard_errors(len(error)) * error

    def _range_factors(self) -> Floats:
        """The factor by which a range between quantiles has changed beyond doubt, whatever the tails."""
        factors = np.ones(len(self.ratios))
        reach = standard_errors(len(factors)) * np.sqrt(self._variance(len(self.good)))
        ordered = np.sort(self.good, axis=0)
        kept = 1 - self.estimate.flagged_rows / self.estimate.rows  # trimming narrows a range too

        def width(low: float) -> Floats:
            outside = int(np.clip(low, 0, 0.5) * (len(ordered) - 1))
            return ordered[-1 - outside].astype(float) - ordered[outside]

        for low, high in _RANGES:
            usual = np.subtract(*(self.baseline.quantiles[:, QUANTILES.index(at)] for at in (high, low)))
            doubt = reach * np.sqrt(low * high)
            grown = (width(low + doubt) > usual) & (self.ratios > 1)
            shrunk = (width(low - doubt) < usual) & (self.ratios < 1) & (low > doubt)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                change = np.where(
                    grown, width(low) / usual, np.where(shrunk, kept**2 * usual / width(low), 1)
                )
            factors = np.maximum(factors, change)
        return factors

    def _loosened(self, levels: Levels) -> Iterator[Finding]:
        varying = np.flatnonzero(~self._constant & (self._deviations > 0) & (self.ratios < _LARGEST))
        if len(varying) < 2:
            return
        deviations, among = self._deviations[varying], np.ix_(varying, varying)
        usual = self._correlation[among]
        change = self.estimate.covariance[among] / deviations / deviations[:, None] - usual
        root = np.linalg.inv(np.linalg.cholesky(usual + RIDGE * np.eye(len(varying))))
        excess, directions = np.linalg.eigh(root @ change @ root.T)
        noise = covariance_noise(self.baseline, self.estimate.rows)
        size = float(np.sqrt((1 + max(excess[-1], 0)) / (1 + noise)))
        if excess[-1] > 3 * noise and (level := levels.reached(size)):
            parts = np.abs(root.T @ directions[:, -1])
            order = [index for index in np.argsort(-parts)[:3] if parts[index] > parts.max() / 2]
            names = [self.baseline.columns[varying[index]] for index in order]
            message = (
                f"All rows stray {number(size, 2)} times as far from the usual relation between columns, "
                f"most of all in {listing(names)}."
            )
            yield Finding("spread", level, names, message, size)

    def _finding(self, kind: str, levels: Levels, order: list[int], size: float, change: str) -> Finding:
        names = [self.baseline.columns[index] for index in order]
        others = f" Also changed: {listing(names[1:])}." if names[1:] else ""
        message = f"{'All rows' if kind == 'drift' else 'The values'} of {names[0]!r} {change}.{others}"
        return Finding(kind, levels.reached(size) or "warn", names, message, float(size))

    def _variance(self, rows: int) -> float:
        return 1 / rows + 1 / self.baseline.rows

    @cached_property
    def _usual(self) -> Floats:
        return np.sqrt(np.maximum(self.baseline.covariance.diagonal(), 0))

    @cached_property
    def _constant(self) -> Mask:
        return self._usual == 0

    @cached_property
    def _deviations(self) -> Floats:
        return np.sqrt(np.clip(np.nan_to_num(self.estimate.covariance.diagonal(), nan=np.inf), 0, 1e300))

    @cached_property
    def _correlation(self) -> Floats:
        return self.baseline.covariance / self.units / self.units[:, None]


def _ranked(sizes: Floats, real: Mask, levels: Levels) -> list[int]:
    order = np.argsort(-sizes, kind="stable")
    return order[(real & (sizes >= levels.warn))[order]].tolist()


def _apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show their difference."""
    return to_precision(first, first - second), to_precision(second, first - second)
