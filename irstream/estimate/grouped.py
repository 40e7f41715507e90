"""Passes over rows that belong to groups. Each reads the data once, however many groups there are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from irstream.engine.reductions import Statistic
from irstream.engine.shuffle import members
from irstream.errors import InputError
from irstream.estimate.survey import Survey
from irstream.table.rows import Cells

MOST_GROUPS = 250_000


class Census:
    """Counts each group's rows."""

    label = "groups"

    def block(self, cells: Cells, start: int) -> Counter[Any]:
        return self.merge(Counter(), Counter({label: len(places) for label, places in members(cells)}))

    def merge(self, left: Counter[Any], right: Counter[Any]) -> Counter[Any]:
        counts = left + right
        if len(counts) > MOST_GROUPS:
            raise InputError(
                f"The --by column has more than {MOST_GROUPS:,} different values. Group by a coarser column."
            )
        return counts


@dataclass(frozen=True)
class PerGroup:
    """A statistic of its own for each of some groups."""

    statistics: Mapping[Any, Statistic[Any]]
    label = "large groups"

    def block(self, cells: Cells, start: int) -> dict[Any, Any]:
        results = {}
        for label, places in members(cells):
            statistic = self.statistics.get(label)
            if isinstance(statistic, Survey):  # it draws by position in the table, not in the group
                drawn = np.flatnonzero(np.isin(places, statistic.drawn(start, len(cells.values))))
                results[label] = statistic.rows(cells.values[places], drawn)
            elif statistic is not None:
                results[label] = statistic.block(Cells(cells.values[places]), start)
        return results

    def merge(self, left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
        both = {key: self.statistics[key].merge(left[key], right[key]) for key in left.keys() & right.keys()}
        return left | right | both
