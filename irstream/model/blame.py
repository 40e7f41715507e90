"""Which columns of a bad row are to blame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Integers, Mask
from irstream.model.gaps import predicted

MOST_BLAMED, _MOST_BY_RELATION = 10, 3  # columns of one row
RARE = 6.0  # standard deviations, from which a cell is to blame whatever the others are
_FURTHER_BLAME = 3.5  # the same from what the others predict, for any column after the first


class Blame(NamedTuple):
    """For each row, up to `MOST_BLAMED` columns, most to blame first, and how far off each is.

    `deviations` is signed, in standard deviations: from the column's middle for a cell that is far on its
    own, and else from what the row's other cells predict. Unused places hold column −1. `copied` marks rows
    that are flagged only as repeats of one row.
    """

    columns: Integers
    deviations: Floats
    copied: Mask


def by_relation(offsets: Floats, excused: Mask, precision: Floats, blamed: Mask) -> Floats:
    """How far the cells that the others predict worst are off, with 0 for all other cells.

    `excused` cells are gaps, or already to blame, and predict nothing: were most cells wrong, they would
    otherwise blame the healthy ones. A row that is not yet `blamed` gets one column however little it is off.
    """
    count = len(offsets)
    pulls = (
        predicted(offsets, excused, np.zeros(offsets.shape[1]), precision) if excused.any() else offsets
    ) @ precision
    certainty = np.tile(precision.diagonal(), (count, 1))
    deviations, excused = np.zeros(offsets.shape), excused.copy()
    rows, going = np.arange(count), np.ones(count, bool)
    links: list[Floats] = []
    for place in range(min(_MOST_BY_RELATION, len(precision))):
        off = np.where(excused, 0, pulls / np.sqrt(np.maximum(certainty, 1e-9 * precision.diagonal())))
        worst = np.abs(off).argmax(1)
        size = off[rows, worst]
        going &= (np.abs(size) >= _FURTHER_BLAME) | (~blamed & (place == 0))
        deviations[going, worst[going]], excused[rows, worst] = size[going], True
        link = precision[worst] - sum(other * other[rows, worst, None] for other in links)
        link /= np.sqrt(np.maximum(link[rows, worst, None], 1e-300))
        pulls, certainty = pulls - link * size[:, None], certainty - link**2
        links.append(link)
    return deviations


def ranked(own: Floats, related: Floats, copied: Mask) -> Blame:
    """The cells that are far on their `own` first, then those that break a relation."""
    deviations = np.where(own, own, related)
    keys = np.where(own, 1 + np.abs(own), np.abs(related) / (1 + np.abs(related)))
    order = np.argsort(-keys, axis=1, kind="stable")[:, :MOST_BLAMED]
    sizes = np.take_along_axis(deviations, order, 1)
    return Blame(np.where(sizes, order, -1), sizes, copied)
