"""Know the lines of totals that spreadsheets put below a table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from irstream.arrays import Floats
from irstream.formats.csv.records import Record

_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|mean|итого|合計|合计|합계):?",
    re.I,
)
MOST_TOTALS = 3  # last lines that may be totals, such as a sum, a mean and a grand total
_ROWS_COMPARED = 200  # above a total, in which its word must not be an ordinary value
# A sum of fewer numbers, or in a table of fewer rows, is too easily a coincidence. So is one in one column.
_FEWEST_TERMS, _FEWEST_ROWS = 3, 6
_ROUNDING = 1e-9  # by which a total may differ from the sum, relatively


def total_rows(batch: Sequence[Record], delimiter: str, last_adds_up: bool) -> Iterator[int]:
    """The places of the totals in a file's last batch. They stand last, and either say so or add up."""
    for at in reversed(range(len(batch))[-MOST_TOTALS:]):
        words = {one for one in enumerate(batch[at].split(delimiter)) if _TOTAL.fullmatch(one[1].strip())}
        if not (words or (last_adds_up and at == len(batch) - 1)):
            return
        # A word such as "average" may be an ordinary value of its column.
        if any(words & set(enumerate(row.split(delimiter))) for row in batch[:at][-_ROWS_COMPARED:]):
            return
        yield at


@np.errstate(all="ignore")
def adds_up(values: Floats, sums: Floats, size: int) -> bool:
    """Whether the last row equals the sums of those above it.

    `values` has the columns of the last batch. `sums` and `size` are of the whole file, with that batch.
    """
    last, above = values[:, -1], values[:, :-1]
    filled = np.isfinite(last) & (last != 0)
    telling = filled & ((np.nan_to_num(above) != 0).sum(axis=1) + size - values.shape[1] >= _FEWEST_TERMS)
    is_enough = size >= _FEWEST_ROWS and telling.sum() > 1
    return bool(is_enough and np.allclose(sums[filled], 2 * last[filled], _ROUNDING, 0))
