"""`contamination`, where the estimate did not converge."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from irstream.checking.batch import Batch
from irstream.checking.verdict import Finding


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Without its certificate, an estimate cannot vouch for the rows that it kept."""
    estimate = batch.estimate
    if not estimate.converged:
        message = "The estimate did not converge, so bad rows may have been missed. Try another seed."
        yield Finding("contamination", "warn", [], message, estimate.flagged_rows / estimate.rows)
