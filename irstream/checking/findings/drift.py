"""`drift`: the good rows have moved, by a level and beyond the noise of both the batch and the baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.levels import Levels
from irstream.checking.movement import Movement, apart, ranked
from irstream.checking.noise import standard_errors
from irstream.checking.verdict import Finding
from irstream.model.units import RIDGE
from irstream.text.wording import number

_PULL = 1.5  # standard deviations; bad rows nearer than this pass for good ones, and pull the mean


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Columns whose mean has moved, or failing that, one that has moved against its neighbours."""
    movement, estimate, levels = batch.movement, batch.estimate, batch.levels["drift"]
    scatter = np.clip(movement.deviations / movement.units, 1, 1e150)
    chance = standard_errors(len(scatter)) * np.sqrt(movement.variance(estimate.rows))
    chance += _PULL * estimate.flagged_rows / estimate.rows
    with np.errstate(over="ignore"):
        real = np.abs(estimate.mean - movement.baseline.mean) / movement.units > chance * scatter
    sizes = np.where(real, np.abs(movement.shifts), 0)
    if order := ranked(sizes, real, levels):
        worst = order[0]
        usual, now = apart(movement.baseline.mean[worst], estimate.mean[worst])
        amount = "" if movement.constant[worst] else f" by {number(sizes[worst], 3)} standard deviations"
        way = "up" if movement.shifts[worst] > 0 else "down"
        change = f"have moved {way}{amount}: the mean was {usual} and is {now}"
        yield movement.finding("drift", levels, order, sizes[worst], "All rows", change)
    elif not movement.constant.all():
        yield from _drift_apart(movement, levels, chance * scatter.max(where=~movement.constant, initial=1))


def _drift_apart(movement: Movement, levels: Levels, chance: float) -> Iterator[Finding]:
    """A small shift is large in a column that the others predict closely. That only ever warns."""
    precision = np.linalg.inv(movement.correlation + RIDGE * np.eye(len(movement.shifts)))
    shifts = np.where(movement.constant, 0, movement.shifts)
    sizes = np.abs(precision @ shifts) / np.sqrt(precision.diagonal())
    worst = int(sizes.argmax())
    if sizes[worst] >= levels.fail + 2 * chance:
        name = movement.baseline.columns[worst]
        message = (
            f"All rows of {name!r} have moved {number(sizes[worst], 2)} standard deviations from what "
            "the other columns predict, though no column has moved much on its own."
        )
        yield Finding("drift", "warn", [name], message, float(sizes[worst]))
