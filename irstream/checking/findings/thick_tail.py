"""`contamination`, where nothing else was found and yet too many rows lie far out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.blame import cause
from irstream.checking.noise import more_frequent
from irstream.checking.verdict import Finding
from irstream.estimate.result import judge_of
from irstream.model.shape import TAIL_SHARES
from irstream.model.tails import held_out
from irstream.text.wording import percent

_THICKER = 0.7  # times the usual share of far rows, on top of it
_TIE_ERRORS = 3.0  # standard errors of the batch's centre


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Bad rows may hide among the outermost good ones. Then their number shows them, and only ever warns."""
    wandering = batch.expectation.wandering & batch.movement.comparable
    if earlier or wandering.any() or not batch.expectation.relations:
        return
    estimate, baseline, shape, values = batch.estimate, batch.baseline, batch.shape, batch.sample.values
    widening = float(np.median(batch.distances)) / shape.profile.typical_distance  # that is another finding
    far = batch.distances / max(widening, 1)
    # The trusted rows have shaped their own covariance, so they lie nearer than new rows would.
    edges = held_out(shape.tail, shape.rows / len(baseline.columns))  # the tail is by column
    # Where many rows tie on an edge, the noise in the batch's centre would carry them all across it.
    centre_noise = np.sqrt((1 / len(far) + 1 / shape.rows) / len(baseline.columns))
    edges = (np.sqrt(edges) + _TIE_ERRORS * centre_noise * baseline.reference.scales.curved.any()) ** 2
    share, outer = 0.0, batch.flags
    for edge, usual in zip(edges, np.add(TAIL_SHARES, baseline.epsilon), strict=True):
        beyond = far > edge
        excess, count = beyond.mean() - usual, int(beyond.sum())
        if excess > max(share, _THICKER * usual) and more_frequent(
            count, len(far), usual, baseline.rows, len(edges)
        ):
            share, outer = float(excess), beyond
    if share and batch.levels["contamination"].reached(share):
        columns, why = cause(judge_of(estimate), values[~outer], values[outer])
        message = (
            f"About {percent(share)} of the rows or more are bad, {why}. They lie among the outermost good "
            "rows, so they show by their number and cannot all be flagged."
        )
        yield Finding("contamination", "warn", columns, message, share)
