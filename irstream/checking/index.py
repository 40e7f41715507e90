"""Which runs of a history are worth reading, and the small folder that names them in a long one.

Listing a folder costs more with each file. So a long history keeps one empty file for each run that may still
be wanted, in `index/`. No file is ever rewritten, so runs at once need no lock.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from irstream.checking.learning.forecast import DAY, HOUR, PEERS, WEEK

FOLDER = "index"
SHOWN_RUNS = 30  # in the report
_LEARNED_RUNS, _SEASON_RUNS = 28, 8  # the latest, and those that lead up to this moment of a past season
_MARKER = re.compile(r"(\d{17})-(taught|untaught)-(.+)")


class Slot(NamedTuple):
    """A run's time in microseconds, the name of its file, and whether later runs learn from it."""

    time: int
    name: str
    teaches: bool

    @property
    def accepted(self) -> bool:
        return self.name.startswith("accepted-")

    @property
    def marker(self) -> str:
        """The name of its file in the index."""
        return (
            f"{self.time:017d}-{'taught' if self.teaches else 'untaught'}-{self.name.removesuffix('.json')}"
        )


def parse(markers: Iterable[str]) -> list[Slot]:
    """The slots that these files of the index name, oldest first."""
    matches = filter(None, map(_MARKER.fullmatch, markers))
    return sorted(Slot(int(found[1]), f"{found[3]}.json", found[2] == "taught") for found in matches)


def to_learn_from(slots: list[Slot], now: float) -> list[Slot]:
    """A bounded number of runs: the latest, those a few days and weeks before now, and the last accepted."""
    teaching = [slot for slot in slots if slot.teaches]
    chosen = {*teaching[-_LEARNED_RUNS:], *[slot for slot in teaching if slot.accepted][-1:]}
    hourly = _hourly(teaching)
    for period in (DAY, WEEK):
        for back in range(1, PEERS + 1):
            end = now - back * period + HOUR
            chosen.update([slot for slot in hourly if end - DAY < slot.time / 1e6 <= end][-_SEASON_RUNS:])
    return sorted(chosen)


def to_keep(slots: list[Slot]) -> set[Slot]:
    """All that a later run may want."""
    now = slots[-1].time / 1e6
    seasonal = [slot for slot in _hourly(slots) if now - slot.time / 1e6 < PEERS * WEEK + DAY]
    on_new_rows = [slot for slot in slots if slot.name.startswith("rows-")]
    return {*slots[-SHOWN_RUNS:], *to_learn_from(slots, now), *seasonal, *on_new_rows[-2:]}


def _hourly(slots: list[Slot]) -> list[Slot]:
    """The first run of each hour that teaches."""
    return sorted({slot.time // (HOUR * 1e6): slot for slot in reversed(slots) if slot.teaches}.values())
