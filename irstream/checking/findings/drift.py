"""`drift`: the good rows have moved, by a level and beyond the noise of both the batch and the baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.arrays import Integers, Mask
from irstream.checking.batch import Batch
from irstream.checking.levels import Levels
from irstream.checking.movement import Movement, was_and_is
from irstream.checking.noise import standard_errors
from irstream.checking.verdict import Finding
from irstream.model.roles import IDENTIFIER
from irstream.text.wording import number

_PULL = 1.5  # standard deviations; bad rows nearer than this pass for good ones, and pull the mean
_LARGE_IDENTIFIER, _UNIT_FACTOR = 1e7, 500.0  # a smaller one may be a counter that has just begun


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Columns whose mean has moved, or failing that, one that has moved against its neighbours."""
    movement, estimate, levels = batch.movement, batch.estimate, batch.levels["drift"]
    band = movement.expectation.mean
    scatter = np.clip(movement.deviations / movement.units, 1, 1e150)
    chance = standard_errors(len(scatter)) * np.sqrt(movement.variances)
    chance += _PULL * estimate.flagged_rows / estimate.rows
    with np.errstate(over="ignore"):
        moves = estimate.mean - band.centre
        real = (np.abs(moves) / movement.units > chance * scatter) & batch.sound
    real &= movement.comparable | _other_unit(movement)
    sizes = np.where(real, np.abs(movement.shifts), 0)

    def words(at: int) -> str:
        amount = "" if movement.constant[at] else f" by {number(sizes[at], 3)} standard deviations"
        return (
            f"All rows of {estimate.columns[at]!r} have moved {'up' if moves[at] > 0 else 'down'}{amount}: "
            + was_and_is("mean", band, (band.centre, *movement.usual_means, estimate.mean), at)
        )

    found = list(movement.findings("drift", levels, sizes, real * band.grades(moves), words))
    steady = np.flatnonzero(movement.steady & batch.sound)
    if found or not len(steady):
        yield from found
    else:
        yield from _drift_apart(movement, steady, levels, float((chance * scatter)[steady].max()))


def _other_unit(movement: Movement) -> Mask:
    """An identifier or time always moves, but never by a factor, as from seconds to milliseconds."""
    usual, now = np.abs(movement.baseline.mean), np.abs(movement.estimate.mean)
    scaled = (now / _UNIT_FACTOR > usual) | (now < usual / _UNIT_FACTOR)
    return movement.having(IDENTIFIER) & (usual > _LARGE_IDENTIFIER) & scaled


def _drift_apart(movement: Movement, among: Integers, levels: Levels, chance: float) -> Iterator[Finding]:
    """A small shift is large in a column that the others predict closely. That only ever warns."""
    precision = np.linalg.inv(movement.relations(among))
    sizes = np.abs(precision @ movement.shifts[among]) / np.sqrt(precision.diagonal())
    worst = int(sizes.argmax())
    if sizes[worst] >= levels.fail + 2 * chance:
        name = movement.baseline.columns[among[worst]]
        message = (
            f"All rows of {name!r} have moved {number(sizes[worst], 2)} standard deviations from what "
            "the other columns predict, though no column has moved much on its own."
        )
        yield Finding("drift", "warn", [name], message, float(sizes[worst]))
