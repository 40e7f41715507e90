"""`drift` in an angle, which is measured round the circle: 359° and 1° are close."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.noise import standard_errors
from irstream.checking.verdict import Finding
from irstream.model.roles import ANGLE
from irstream.model.variation import pointers
from irstream.text.wording import number

_FINEST = 1e-3  # radians: the unit for an angle that does not vary


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """The mean of an angle's unit vectors has moved."""
    movement, (east, north) = batch.movement, batch.expectation.pointer
    usual = east.centre * 1j + north.centre
    angles = movement.having(ANGLE) & (usual != 0) & batch.sound
    if not angles.any():
        return
    across, along = pointers(batch.good, angles)
    now = across * 1j + along
    units = np.sqrt(np.maximum(1 - np.minimum(np.abs(usual), np.abs(now)) ** 2, _FINEST**2))
    sizes = np.abs(now - usual) / units
    real = angles & (now != 0) & (sizes > standard_errors(int(angles.sum())) * np.sqrt(movement.variances))
    grades = east._replace(deviation=np.hypot(east.deviation, north.deviation)).grades(np.abs(now - usual))

    def words(at: int) -> str:
        before, after = (round(np.angle(pointer[at], deg=True)) % 360 for pointer in (usual, now))
        return (
            f"The directions in {batch.sample.columns[at]!r} have changed by {number(sizes[at], 3)} standard "
            f"deviations: their mean was {before}°, and is {after}°"
        )

    yield from movement.findings("drift", batch.levels["drift"], sizes * real, real * grades, words)
