"""`contamination`: how many rows are bad, and which columns are to blame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc

from irstream.checking.batch import Batch
from irstream.checking.blame import TELLING, cause
from irstream.checking.locating import whereabouts
from irstream.checking.noise import allowed, more_frequent
from irstream.checking.verdict import Finding
from irstream.estimate.result import judge_of, model_of
from irstream.model.shape import TAIL_SHARES
from irstream.text.wording import percent

_GROSS = (
    4.0  # times the squared distance that hardly any trusted row would exceed; or deviations past a limit
)
_OUTER = 0.75  # the part of the flagged rows that is compared with the baseline's tail


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """More rows are flagged than in the baseline, and than chance explains."""
    estimate = batch.estimate
    share = _excess_share(batch)
    if not (share and (level := batch.levels["contamination"].reached(share))):
        return
    bad = batch.flagged if len(batch.flagged) >= TELLING else batch.located.worst.values
    columns, why = cause(judge_of(estimate), batch.good, bad)
    count = estimate.flagged_rows
    amount = f"{percent(count / estimate.rows)} of the rows ({count:,}) {'is' if count == 1 else 'are'} bad"
    message = f"{amount}, {why}. {whereabouts(batch.located, count)}"
    yield Finding("contamination", level, columns, message, float(share))


def _excess_share(batch: Batch) -> float:
    """The share of bad rows above the baseline's own, or 0 if chance explains it."""
    estimate, baseline, shape, flagged = batch.estimate, batch.baseline, batch.shape, batch.flags
    share = estimate.flagged_rows / estimate.rows - baseline.epsilon
    if share <= 0:
        return 0.0
    far, beyond_limits = batch.distances, model_of(estimate).bad(batch.sample.values)
    # A small baseline cannot vouch for rare rows, except that they are not grossly far out.
    gross = (far > _GROSS * shape.profile.far_distance) | (beyond_limits > np.log1p(_GROSS))
    count = int(np.count_nonzero(gross & flagged))
    usual = min(baseline.epsilon + 3 * np.sqrt(baseline.epsilon / baseline.rows), 1)
    surely = count / len(far) if count and bdtrc(count - 1, len(far), usual) < allowed() else 0.0
    if not more_frequent(estimate.flagged_rows, estimate.rows, baseline.epsilon, baseline.rows):
        return min(share, surely)
    if not flagged.any() or baseline.reference.populations is not None:  # those flags are calibrated
        return share
    # With heavy tails, a few extreme rows make the estimator trim others of which the baseline has as many.
    edge = np.quantile(far[flagged], 1 - _OUTER, method="lower")
    if not shape.tail[0] <= edge <= _GROSS * shape.tail[-1]:
        return share
    beyond = int(np.count_nonzero(far >= edge))
    usual = baseline.epsilon + float(np.exp(np.interp(edge, shape.tail, np.log(TAIL_SHARES))))
    if not more_frequent(beyond, len(far), usual, baseline.rows):
        return min(share, surely)
    excess = (beyond / len(far) - usual) / _OUTER
    return share if excess > _OUTER * share else min(share, max(excess, surely))
