"""`contamination`: a column jumps farther than the trusted rows ever did, and later jumps back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.causes import in_the_same_rows
from irstream.checking.verdict import Finding
from irstream.text.wording import number, percent, quoted


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Columns that jumped in the same rows have one cause, and so one finding."""
    sample = batch.sample
    for alike in in_the_same_rows(batch.displaced):
        share = float(alike.lengths[0] / len(sample.values))
        if level := batch.levels["contamination"].reached(share):
            names, jump = [sample.columns[at] for at in alike.columns], float(alike.values[0])
            first, last = batch.places(np.array([alike.starts[0], alike.stops[0] - 1]))
            about = "" if len(sample.values) == batch.scanned.size else "about "
            count = round(share * batch.scanned.size)
            message = (
                f"{percent(share)} of the rows ({about}{count:,}) are out of line "
                f"in {quoted(names)}. {names[0]!r} jumps {'up' if jump > 0 else 'down'} by "
                f"{number(abs(jump), 3)} at {about}row {first:,} and back after row {last:,}, and used to "
                f"change by {number(batch.expectation.leaps[alike.columns[0]], 3)} at most."
            )
            yield Finding("contamination", level, names, message, share)
