"""`contamination`: a column keeps one value for longer than the trusted rows ever did."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.causes import in_the_same_rows
from irstream.checking.verdict import Finding
from irstream.text.wording import count_of_rows, number, percent, quoted


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Columns that froze in the same rows have one cause, and so one finding."""
    frozen, records, columns = batch.frozen, batch.expectation.records, batch.sample.columns
    if records is None:
        return
    counts = np.bincount(frozen.columns, frozen.lengths, len(columns)).astype(int)
    longest = frozen.where(np.unique(frozen.columns, return_index=True)[1])
    for alike in in_the_same_rows(longest.where(np.argsort(-counts[longest.columns], kind="stable"))):
        count = int(counts[alike.columns[0]])
        share = count / batch.scanned.size
        if not (level := batch.levels["contamination"].reached(share)):
            return
        names, record = [columns[at] for at in alike.columns], int(records.for_streaks(alike)[0])
        first, last = batch.positions(np.array([alike.starts[0], alike.stops[0] - 1]))
        message = (
            f"{percent(share)} of the rows ({count:,}) are frozen in {quoted(names)}. "
            f"{names[0]!r} stays at {number(alike.values[0], 6)} from row {first:,} to {last:,}, "
            f"and used to change after {count_of_rows(record)} at most."
        )
        yield Finding("contamination", level, names, message, share)
