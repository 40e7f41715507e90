"""`contamination`: how many rows are bad, and which columns are to blame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import bdtrc

from irstream.arrays import Floats, Mask
from irstream.checking.batch import Batch
from irstream.checking.blame import TELLING, cause
from irstream.checking.causes import Cause, causes_of
from irstream.checking.locating import Locate, Located, whereabouts
from irstream.checking.noise import allowed, more_frequent
from irstream.checking.verdict import Finding
from irstream.estimate.result import judge_of, model_of
from irstream.model.shape import TAIL_SHARES
from irstream.text.wording import percent

_GROSS = 4.0  # times the squared distance that hardly any trusted row exceeds; or deviations past a limit
_USUAL_AGAIN = 3.0  # times the baseline's share of bad rows, from which gross cells are no longer usual
# Among as many honest rows as were trusted, a long-tailed column has so many beyond its range, and so many
# grossly beyond it (benchmarks/check_rates.py).
_UNSEEN, _UNSEEN_GROSS = 0.5, 0.15
_ERRORS = 3  # standard errors by which the baseline's share of bad rows may be too low
_OUTER = 0.75  # the part of the flagged rows that is compared with the baseline's tail
_LIKELY = 0.05  # the chance, in that comparison, at which a cluster warns: few honest batches show one at all


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """More rows are flagged than in the baseline, and than chance explains. Each cause gets a finding."""
    estimate, levels = batch.estimate, batch.levels["contamination"]
    share, count = max(_excess_share(batch), _gross_share(batch)), estimate.flagged_rows
    if not (share and (level := levels.reached(share))):
        return
    judge = judge_of(estimate)
    sampled = len(batch.flagged) >= min(TELLING, count)
    bad = batch.flagged if sampled else batch.located.worst.values
    causes = causes_of(judge, batch.good, bad, _gross_cells(batch, bad))
    shares = [_share_of(batch, found, share) for found in causes]
    own = [(found, part) for found, part in zip(causes, shares, strict=True) if part and levels.reached(part)]
    if not any(levels.reached(part) == level for _, part in own):  # they reach it only together
        yield _finding(batch, level, *cause(judge, batch.good, bad), count, batch.located, share)
    elif len(own) == 1 or not sampled:
        yield _finding(batch, level, own[0][0].columns, own[0][0].why, count, batch.located, share)
    else:
        for found, part in own:
            located, rows = _placed(batch, found.rows), round(count * found.rows.mean())
            yield _finding(
                batch, levels.reached(part) or level, found.columns, found.why, rows, located, part
            )


def _finding(
    batch: Batch, level: str, columns: list[str], why: str, count: int, located: Located, share: float
) -> Finding:
    about = "" if batch.sample.whole or count == batch.estimate.flagged_rows else "about "
    amount = f"{percent(count / batch.estimate.rows)} of the rows ({about}{count:,})"
    message = f"{amount} {'is' if count == 1 else 'are'} bad, {why}. {whereabouts(located, count)}"
    return Finding("contamination", level, columns, message, float(share))


def _share_of(batch: Batch, found: Cause, excess: float) -> float:
    """The rows that the baseline excuses are taken to be the mildest."""
    flagged = batch.estimate.flagged_rows / batch.estimate.rows
    share = float(flagged * found.rows.mean())
    return min(share, excess) if found.gross else max(share - (flagged - excess), 0.0)


def _placed(batch: Batch, rows: Mask) -> Located:
    """Where some of the sample's flagged rows sit."""
    locate = Locate(judge_of(batch.estimate), 0, batch.scanned.size)
    offsets = batch.offsets(np.flatnonzero(batch.flags)[rows])
    return locate.among(batch.flagged[rows], offsets).moved(batch.positions)


@np.errstate(over="ignore")
def _gross_cells(batch: Batch, values: Floats) -> Mask:
    limits = model_of(batch.estimate).bad
    reach = _GROSS * limits.unit
    return replace(limits, low=limits.low - reach, high=limits.high + reach).outside(values)


def _gross_share(batch: Batch) -> float:
    """Enough gross cells to fail count in full, unless the baseline had many, or is too small to tell.

    The honest ones that it has not seen are spread over the columns, and those of a fault are not.
    """
    cells, baseline = _gross_cells(batch, batch.flagged), batch.baseline
    each = batch.estimate.flagged_rows / batch.estimate.rows / max(len(cells), 1)
    share, in_one_column = each * cells.any(1).sum(), each * cells.sum(0).max()
    unusual = share >= _USUAL_AGAIN * _usual(batch, _UNSEEN_GROSS)
    unusual |= in_one_column >= _USUAL_AGAIN * (baseline.epsilon + 1 / baseline.rows)
    return float(share) if unusual and share >= batch.levels["contamination"].fail else 0.0


def _usual(batch: Batch, unseen: float) -> float:
    """The baseline's own share of bad rows, with the honest ones that it is too small to know."""
    return batch.baseline.epsilon + unseen * len(batch.baseline.columns) / batch.baseline.rows


def _beyond_chance(batch: Batch) -> bool:
    """Honest rows also leave a small baseline's ranges, a few in each column. Faults gather in some."""
    estimate, baseline = batch.estimate, batch.baseline
    more = partial(more_frequent, baseline_rows=baseline.rows)
    if not more(estimate.flagged_rows, estimate.rows, baseline.epsilon):
        return False
    outside, width = model_of(estimate).bad.outside(batch.flagged), len(baseline.columns)
    return (
        more(estimate.flagged_rows, estimate.rows, _usual(batch, _UNSEEN))
        or more(int(outside.sum(0).max()), len(batch.flags), baseline.epsilon, tests=width)
        or more(int(np.count_nonzero(~outside.any(1))), len(batch.flags), baseline.epsilon)
    )


def _are_calibrated(batch: Batch) -> bool:
    """Whether most flagged rows are unlike any trusted one. A cluster may be a rare, honest kind of row."""
    screens = judge_of(batch.estimate).rule.row_screens
    unlike = np.any([screen.score(batch.flagged) > screen.threshold for screen in screens], axis=0)
    return bool(np.mean(unlike) > 0.5)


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
    usual = min(_usual(batch, _UNSEEN_GROSS) + _ERRORS * np.sqrt(baseline.epsilon / baseline.rows), 1)
    surely = count / len(far) if count and bdtrc(count - 1, len(far), usual) < allowed() else 0.0
    if not _beyond_chance(batch):
        return min(share, surely)
    clustered = baseline.reference.populations is not None
    if not flagged.any() or (clustered and _are_calibrated(batch)):
        return share
    # With heavy tails, a few extreme rows make the estimator trim others of which the baseline has as many.
    edge = np.quantile(far[flagged], 1 - _OUTER, method="lower")
    if not shape.tail[0] <= edge <= _GROSS * shape.tail[-1]:
        return share
    beyond = int(np.count_nonzero(far >= edge))
    usual = baseline.epsilon + float(np.exp(np.interp(edge, shape.tail, np.log(TAIL_SHARES))))
    more = partial(more_frequent, beyond, len(far), usual, baseline.rows)
    if not more():
        levels = batch.levels["contamination"]
        likely = clustered and levels.warn < levels.fail and more(chance=_LIKELY)
        return min(share, max(surely, levels.warn if likely else 0))
    excess = (beyond / len(far) - usual) / _OUTER
    return share if clustered or excess > _OUTER * share else min(share, max(excess, surely))
