"""A table with known bad rows, and what the tests do to a run."""

from contextlib import contextmanager

import numpy as np

from irstream.observer import Observer, observing

SIZE = 600
# Some stand alone, at both ends too, and the rest fill whole blocks.
FAR = np.array([0, 17, *range(380, 450), 599])
GAPS = np.array([5, 300])
BAD = np.union1d(FAR, GAPS)
GOOD = np.setdiff1d(np.arange(SIZE), BAD)
NOTES = ["irstream_row", "irstream_score", "irstream_reason"]


def planted(width=4):
    """Bounded good rows, so that none is flagged. Column 1 is far off in `FAR`, column 2 empty in `GAPS`."""
    values = np.random.default_rng(0).uniform(-1, 1, (SIZE, width)).round(3)
    values[FAR, 1] += 200
    values[GAPS, 2] = np.nan
    return values


def contents(folder):
    """All that is below a folder, hidden or not."""
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def before_stage(label, action):
    """Call `action` just before the stage with this label, which the block must reach."""
    reached = []

    class Meddler(Observer):
        def stage(self, name, work):
            if name == label and not reached:
                reached.append(name)
                action()
            return work()

    with observing(Meddler()):
        yield
    assert reached
