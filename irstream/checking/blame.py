"""What a set of bad rows have in common."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.column import column_medians
from irstream.model.judge import Judge
from irstream.text.wording import number, quoted

TELLING = 20  # rows, from which a pattern among them means something
_MOST_BLAMED = 2000  # rows that are looked into: more cost time, and blame the same columns
_OVER_CHANCE = 4  # a notable column is blamed so many times as often as the median one, and so often more
_MOST_GUESSED = 3  # columns that a finding lists where none is notable
_OFTEN, _SOMETIMES = 0.4, 0.05  # shares of the bad rows in which a column is off


def cause(judge: Judge, good: Floats, flagged: Floats, gross: Mask | None = None) -> tuple[list[str], str]:
    """The columns to blame for some flagged rows, and a clause that says so.

    Where some columns are `gross` in these rows, a value that they share in another is an accident.
    """
    flagged = flagged[:: -(-len(flagged) // _MOST_BLAMED)]
    blame = judge.blame(flagged)
    blamed = blame.columns[~blame.copied]
    if 2 * len(blamed) < len(blame.columns):
        return [], "being copies of one row"
    # A stuck value or a code for "no reading" can look normal in each row, and shows only in their number.
    middle = column_medians(flagged)
    stuck = (np.mean(flagged == middle, axis=0) > 0.5) & (np.mean(good == middle, axis=0) < _SOMETIMES)
    stuck &= True if gross is None else gross
    if stuck.sum() == 1 and len(flagged) >= TELLING:
        name = judge.columns[stuck.argmax()]
        return [name], f"mostly where {name!r} is {number(middle[stuck.argmax()], 6)}"
    width = len(judge.columns)
    firsts, anywhere = (np.bincount(part[part >= 0], minlength=width) for part in (blamed[:, 0], blamed))
    order = np.argsort(-(firsts + anywhere), kind="stable")
    # Blame that falls at random also gives each column its part.
    chance = _OVER_CHANCE * (np.sort(anywhere)[(width - 1) // 2] + 1)
    notable = anywhere[order] >= np.clip(chance, _SOMETIMES * len(blamed), _OFTEN * len(blamed))
    names = [judge.columns[index] for index in order[notable]]
    if names:
        return names, f"mostly in {quoted(names)}"
    guessed = [judge.columns[index] for index in order[:_MOST_GUESSED] if anywhere[index]]
    return guessed, "with no one column to blame"
