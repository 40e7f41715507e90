"""Columns whose steep edge has moved a little, which their normal scores would blow up."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.column import most_expected
from irstream.model.scales import Scales
from irstream.model.study import ColumnStudy

_EDGE, _BEYOND = 2.75, 0.003  # a normal score, and the share of the trusted cells beyond it
# Standard deviations beyond the edge, and the share of the cells that stay so near.
_NEAR, _MOSTLY = 0.5, 0.95
_VOUCHED = 1.0  # standard deviations by which the rows there must differ in another column
_ACCOMPLICE = 0.8  # a column in which this share of them lie beyond an edge too is no witness


def slipped(study: ColumnStudy, scales: Scales, unit: Floats, trusted_rows: int) -> Mask:
    """The columns with too many cells just beyond an edge, in rows that the other columns put there too.

    A skewed amount starts abruptly, so a fall of all its values by a hundredth of a standard deviation crowds
    that end. Faults crowd it as well, but they strike rows of every kind.
    """
    edges = np.tile([-np.inf, np.inf], (len(unit), 1))
    for index in np.flatnonzero(study.measured).tolist():
        if curve := scales.curves[index]:
            edges[index] = np.interp([-_EDGE, _EDGE], curve.scores, curve.knots)
    sides = (study.values < edges[:, 0], study.values > edges[:, 1])
    usual = most_expected(np.array(_BEYOND * trusted_rows)) / trusted_rows
    found, chance = np.zeros(len(unit), bool), most_expected(usual * len(study.values))
    for side, beyond in enumerate(sides):
        for index in np.flatnonzero(beyond.sum(0) > chance).tolist():
            rows = beyond[:, index]
            if (
                np.quantile(np.abs(study.values[rows, index] - edges[index, side]), _MOSTLY)
                < _NEAR * unit[index]
            ):
                called = (sides[0][rows] | sides[1][rows]).mean(0) < _ACCOMPLICE
                found[index] |= study.witnesses.difference(rows, called) > _VOUCHED
    return found
