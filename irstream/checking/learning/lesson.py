"""`Lesson`: the summary of one run, from which later runs learn. It holds no row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from irstream.arrays import Floats
from irstream.checking.learning.forecast import Moment
from irstream.checking.learning.shape import Shape
from irstream.model.roles import checked_roles
from irstream.model.streaks import Records
from irstream.model.variation import Course, checked_array

FEWEST_ROWS = 20  # the summary of fewer would give the rows away
_LARGEST = 1e150  # its square is still a number


class Figures(NamedTuple):
    """For each column: the good rows' mean, standard deviation and kurtosis, and its share of gaps."""

    mean: Floats
    deviation: Floats
    kurtosis: Floats
    gaps: Floats


@dataclass(frozen=True, eq=False)
class Lesson:
    """What a run would teach. The history decides whether it does.

    Attributes:
        moment: When it ran.
        columns: The columns' names.
        named: Whether those are names, and not positions.
        empty_columns: Those that held no value.
        rows: How many rows it had, good or not.
        roles: The columns' roles, as given or as this run's values suggest.
        flagged: The share of them that were flagged, and so are not summarised.
        figures: Of each column.
        shape: Of the good rows.
        records: The longest streaks that were not frozen.
        course: That of the good rows.
        accepted: Whether the user made this run the new normal.
    """

    moment: Moment
    columns: tuple[str, ...]
    named: bool
    empty_columns: tuple[str, ...]
    rows: int
    roles: tuple[str, ...]
    flagged: float
    figures: Figures
    shape: Shape
    records: Records
    course: Course
    accepted: bool = False

    @staticmethod
    def can_summarise(good: Floats) -> bool:
        """Whether the rows are enough, and each column has a value of a size that can be squared."""
        present = np.isfinite(good)
        sizes = np.max(np.abs(good), axis=0, where=present, initial=0)
        return bool(
            len(good) >= FEWEST_ROWS and present.any(0).all() and (sizes.astype(float) < _LARGEST).all()
        )

    def take(self, positions: list[int], columns: tuple[str, ...]) -> Lesson:
        """That of the columns at these positions, under these names."""
        return replace(
            self,
            columns=columns,
            roles=tuple(self.roles[at] for at in positions),
            course=Course(*(field[positions] for field in self.course)),
            figures=Figures(*(field[positions] for field in self.figures)),
            shape=self.shape.take(positions),
            records=Records(*(field[positions] for field in self.records)),
        )

    def to_json(self) -> dict[str, Any]:
        arrays = (
            self.figures._asdict() | self.shape._asdict() | self.records._asdict() | self.course._asdict()
        )
        return {
            "moment": self.moment._asdict(),
            "columns": list(self.columns),
            "named": self.named,
            "empty_columns": list(self.empty_columns),
            "rows": self.rows,
            "roles": list(self.roles),
            "flagged": self.flagged,
            **{name: array.tolist() for name, array in arrays.items()},
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], accepted: bool) -> Lesson:
        """Damage raises a ValueError, TypeError or LookupError."""
        width = len(stored["columns"])
        lesson = cls(
            Moment.from_json(stored["moment"]),
            tuple(map(str, stored["columns"])),
            bool(stored["named"]),
            tuple(map(str, stored["empty_columns"])),
            int(stored["rows"]),
            tuple(checked_roles(dict(zip(range(width), stored["roles"], strict=True))).values()),
            float(stored["flagged"]),
            Figures(*(checked_array(stored, name, width) for name in Figures._fields)),
            Shape.from_json(stored, width),
            Records(*(checked_array(stored, name, width) for name in Records._fields)),
            Course(*(checked_array(stored, name, width) for name in Course._fields)),
            accepted,
        )
        if not (
            width == len(set(lesson.columns)) > 0 and 0 < lesson.rows < 2**63 and 0 <= lesson.flagged < 1
        ):
            raise ValueError("lesson")
        return lesson


def figures_of(good: Floats, gaps: Floats) -> Figures:
    """Those of some good rows, which may have gaps."""
    present = np.isfinite(good)
    values = np.where(present, good, np.nan).astype(float)
    # About a value that occurs, so that a constant column has exactly no deviation.
    anchor = np.nanmax(values, axis=0)
    mean, deviation = anchor + np.nanmean(values - anchor, axis=0), np.nanstd(values - anchor, axis=0)
    squares = np.square((values - mean) / np.where(deviation > 0, deviation, 1))
    return Figures(mean, deviation, np.nanmean(np.square(squares), axis=0), gaps)
