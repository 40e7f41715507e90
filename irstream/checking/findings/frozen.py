"""`contamination`: a column keeps one value for longer than the trusted rows ever did."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.verdict import Finding
from irstream.text.wording import count_of_rows, number, percent, quoted


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Columns that froze in the same rows have one cause, and so one finding."""
    frozen, records, columns = batch.frozen, batch.expectation.records, batch.sample.columns
    if records is None:
        return
    counts = np.bincount(frozen.columns, frozen.lengths, len(columns)).astype(int)
    explained = {name for finding in earlier for name in finding.columns}
    left = frozen.where(np.unique(frozen.columns, return_index=True)[1])  # each column's longest
    left = left.where(np.array([columns[at] not in explained for at in left.columns], bool))
    left = left.where(np.argsort(-counts[left.columns], kind="stable"))
    while len(left.columns):
        count = int(counts[left.columns[0]])
        share = count / batch.scanned.size
        if not (level := batch.levels["contamination"].reached(share)):
            return
        shared = np.minimum(left.stops, left.stops[0]) - np.maximum(left.starts, left.starts[0])
        alike = 2 * shared > left.lengths
        names, record = [columns[at] for at in left.columns[alike]], int(records.for_streaks(left)[0])
        first, last = batch.positions(np.array([left.starts[0], left.stops[0] - 1]))
        message = (
            f"{percent(share)} of the rows ({count:,}) are frozen in {quoted(names)}. "
            f"{names[0]!r} stays at {number(left.values[0], 6)} from row {first:,} to {last:,}, "
            f"and used to change after {count_of_rows(record)} at most."
        )
        yield Finding("contamination", level, names, message, share)
        left = left.where(~alike)
