"""Two works timed side by side."""

import time
from typing import NamedTuple

import numpy as np


class Timed(NamedTuple):
    """The seconds of our work and of the one beside it. The rest is about ours, where it was measured."""

    ours: float
    theirs: float
    reads: int | str = ""
    megabytes: int | str = ""
    error: float | str = ""


def seconds(*works, repeats=2):
    """The best time of each work, run in turn."""
    times = np.empty((repeats, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        works[index]()
        times[turn, index] = time.perf_counter() - start
    return times.min(0).tolist()
