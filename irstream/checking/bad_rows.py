"""The `contamination` finding: how many rows are bad, and which columns are to blame."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from irstream.arrays import Floats, Mask
from irstream.checking.levels import Levels
from irstream.checking.locating import Located, whereabouts
from irstream.checking.noise import FALSE_ALARMS, more_frequent
from irstream.checking.verdict import Finding
from irstream.estimate.result import Estimate, judge_of
from irstream.estimate.sample import listing
from irstream.model.baseline import TAIL_SHARES, Baseline, distances
from irstream.model.judge import Judge
from irstream.present.wording import number, percent

_TELLING = 20  # rows, from which a pattern among them means something
_GROSS = 4.0  # times the squared distance that hardly any trusted row would exceed
_THICKER = 1.5  # times the usual share of far rows, on top of it
_MOST_BLAMED = 2000
_OUTER = 0.75  # the part of the flagged rows that is compared with the baseline's tail
_OFTEN, _SOMETIMES = 0.4, 0.05  # shares of the bad rows in which a column is off


def excess_share(estimate: Estimate, baseline: Baseline, values: Floats, flagged: Mask) -> float:
    """The share of bad rows above the baseline's own, or 0 if chance explains it. `values` is a sample."""
    share = estimate.flagged_rows / estimate.rows - baseline.epsilon
    if share <= 0:
        return 0.0
    far = distances(values, estimate.mean, baseline.covariance)
    # A small baseline cannot vouch for rare rows, except that they are not grossly far out.
    gross = np.count_nonzero(far[flagged] > _GROSS * baseline.profile.far_distance)
    usual = min(baseline.epsilon + 3 * np.sqrt(baseline.epsilon / baseline.rows), 1)
    surely = gross / len(far) if gross and bdtrc(gross - 1, len(far), usual) < FALSE_ALARMS else 0.0
    if not more_frequent(estimate.flagged_rows, estimate.rows, baseline.epsilon, baseline.rows):
        return min(share, surely)
    if not flagged.any():
        return share
    # With heavy tails, a few extreme rows make the estimator trim others of which the baseline has as many.
    edge = np.quantile(far[flagged], 1 - _OUTER, method="lower")
    if not baseline.tail[0] <= edge <= _GROSS * baseline.tail[-1]:
        return share
    beyond = int(np.count_nonzero(far >= edge))
    usual = baseline.epsilon + float(np.exp(np.interp(edge, baseline.tail, np.log(TAIL_SHARES))))
    if not more_frequent(beyond, len(far), usual, baseline.rows):
        return min(share, surely)
    excess = (beyond / len(far) - usual) / _OUTER
    return share if excess > _OUTER * share else min(share, max(excess, surely))


def describe(estimate: Estimate, good: Floats, flagged: Floats, located: Located) -> tuple[list[str], str]:
    """The columns to blame, and the finding's message. `good` and `flagged` are the two parts of a sample."""
    bad = flagged if len(flagged) >= _TELLING else located.worst.values
    columns, cause = _cause(judge_of(estimate), good, bad)
    count = estimate.flagged_rows
    amount = f"{percent(count / estimate.rows)} of the rows ({count:,}) {'is' if count == 1 else 'are'} bad"
    return columns, f"{amount}, {cause}. {whereabouts(located, count)}"


def thickened_tail(
    estimate: Estimate, baseline: Baseline, values: Floats, flagged: Mask, levels: Levels
) -> Iterator[Finding]:
    """Bad rows may hide among the outermost good ones. Then their number shows them, and only ever warns."""
    far = distances(values, estimate.mean, baseline.covariance)
    far /= max(
        float(np.median(far)) / baseline.profile.typical_distance, 1
    )  # a wider spread is another finding
    # The trusted rows have shaped their own covariance, so they lie nearer than new rows would.
    edges = baseline.tail / np.maximum(1 - baseline.tail * len(baseline.columns) / baseline.rows, 0.01)
    share, outer = 0.0, flagged
    for edge, usual in zip(edges, np.add(TAIL_SHARES, baseline.epsilon), strict=True):
        beyond = far > edge
        excess, count = beyond.mean() - usual, int(beyond.sum())
        if excess > max(share, _THICKER * usual) and more_frequent(
            count, len(far), usual, baseline.rows, len(edges)
        ):
            share, outer = float(excess), beyond
    if share and levels.reached(share):
        columns, cause = _cause(judge_of(estimate), values[~outer], values[outer])
        message = (
            f"About {percent(share)} of the rows or more are bad, {cause}. They lie among the outermost good "
            "rows, so they show by their number and cannot all be flagged."
        )
        yield Finding("contamination", "warn", columns, message, share)


def unconverged(estimate: Estimate) -> Iterator[Finding]:
    """Without its certificate, an estimate cannot vouch for the rows that it kept."""
    if not estimate.converged:
        message = "The estimate did not converge, so bad rows may have been missed. Try another seed."
        yield Finding("contamination", "warn", [], message, estimate.flagged_rows / estimate.rows)


def _cause(judge: Judge, good: Floats, flagged: Floats) -> tuple[list[str], str]:
    flagged = flagged[:: -(-len(flagged) // _MOST_BLAMED)]
    blame = judge.blame(flagged)
    blamed = blame.columns[~blame.copied]
    if 2 * len(blamed) < len(blame.columns):
        return [], "being copies of one row"
    # A stuck value or a code for "no reading" can look normal in each row, and shows only in their number.
    middle = np.sort(flagged, axis=0)[len(flagged) // 2]
    stuck = (np.mean(flagged == middle, axis=0) > 0.5) & (np.mean(good == middle, axis=0) < _SOMETIMES)
    if stuck.sum() == 1 and len(flagged) >= _TELLING:
        name = judge.columns[stuck.argmax()]
        return [name], f"mostly where {name!r} is {number(middle[stuck.argmax()], 6)}"
    width = len(judge.columns)
    firsts, anywhere = (np.bincount(part[part >= 0], minlength=width) for part in (blamed[:, 0], blamed))
    order = np.argsort(-(firsts + anywhere), kind="stable")
    # Blame that falls at random also gives each column its part.
    chance = 4 * np.sort(anywhere)[(width - 1) // 2] + 4
    notable = anywhere[order] >= np.clip(chance, _SOMETIMES * len(blamed), _OFTEN * len(blamed))
    names = [judge.columns[index] for index in order[notable]]
    if names:
        return names, f"mostly in {listing(names)}"
    return [judge.columns[index] for index in order[:3] if anywhere[index]], "with no one column to blame"
