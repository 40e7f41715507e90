"""The `contamination` finding: how many rows are bad, where they sit and which columns are to blame."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from irstream.arrays import Floats, Integers, Mask
from irstream.estimator.baseline import TAIL_SHARES, Baseline, distances
from irstream.estimator.judge import Judge
from irstream.estimator.per_row import Found, WorstRows
from irstream.estimator.result import Estimate
from irstream.estimator.sample import listing
from irstream.passes.rule import tiles
from irstream.quality.levels import Levels
from irstream.quality.noise import FALSE_ALARMS, more_frequent
from irstream.quality.verdict import Finding
from irstream.quality.wording import percent
from irstream.sources import Cells

_STRETCHES, _WORST = 100, 20
_GROSS = 4.0  # times the squared distance that hardly any trusted row would exceed
_MOST_BLAMED = 2000
_OUTER = 0.75  # the part of the flagged rows that is compared with the baseline's tail
_OFTEN, _SOMETIMES = 0.4, 0.05  # shares of the bad rows in which a column is off


class Located(NamedTuple):
    """For each equal stretch of the rows: how many are flagged, and the first and last of those."""

    counts: Integers
    firsts: Integers
    lasts: Integers
    worst: Found


@dataclass(frozen=True)
class Locate:
    """The pass that finds the flagged among `size` rows from position `first` on. It scores only those."""

    judge: Judge
    first: int
    size: int
    label = "bad rows"

    @property
    def edges(self) -> Integers:
        """The first position of each stretch, and the end of the last."""
        count = min(_STRETCHES, max(self.size // 20, 1))
        return self.first + np.arange(count + 1) * self.size // count

    def block(self, cells: Cells, start: int) -> Located:
        flagged = np.flatnonzero(np.concatenate([self._flags(tile) for tile in tiles(cells.values)]))
        worst = WorstRows(self.judge, _WORST).block(Cells(cells.values[flagged]), 0)
        positions = start + flagged
        cuts = np.searchsorted(positions, self.edges)
        counts, padded = np.diff(cuts), np.append(positions, 0)
        return Located(
            counts,
            np.where(counts, padded[cuts[:-1]], self.first + self.size),
            np.where(counts, padded[cuts[1:] - 1], -1),
            worst._replace(positions=positions[worst.positions]),
        )

    def merge(self, left: Located, right: Located) -> Located:
        return Located(
            left.counts + right.counts,
            np.minimum(left.firsts, right.firsts),
            np.maximum(left.lasts, right.lasts),
            WorstRows(self.judge, _WORST).merge(left.worst, right.worst),
        )

    @np.errstate(over="ignore", invalid="ignore")
    def _flags(self, values: Floats) -> Mask:
        points = self.judge.frame.points(values)
        if not np.isfinite(points.sum()):  # gaps or overflow, which the judge knows how to treat
            return self.judge(values).flagged
        return self.judge.rule.weights(points) < 0.5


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


def contamination(
    estimate: Estimate, judge: Judge, share: float, flagged: Floats, located: Located, levels: Levels
) -> Iterator[Finding]:
    """The finding for an `excess_share`. `flagged` is a sample of the bad rows."""
    if level := levels.reached(share):
        columns, cause = _cause(judge, flagged if len(flagged) >= _WORST else located.worst.values)
        count = estimate.flagged_rows
        amount = (
            f"{percent(count / estimate.rows)} of the rows ({count:,}) {'is' if count == 1 else 'are'} bad"
        )
        yield Finding("contamination", level, columns, f"{amount}, {cause}. {_place(located)}", share)


def unconverged(estimate: Estimate) -> Iterator[Finding]:
    """Without its certificate, an estimate cannot vouch for the rows that it kept."""
    if not estimate.converged:
        message = "The estimate did not converge, so bad rows may have been missed. Try another seed."
        yield Finding("contamination", "warn", [], message, estimate.flagged_rows / estimate.rows)


def _cause(judge: Judge, flagged: Floats) -> tuple[list[str], str]:
    blame = judge.blame(flagged[:: -(-len(flagged) // _MOST_BLAMED) or 1])
    blamed = blame.columns[~blame.copied]
    if 2 * len(blamed) < len(blame.columns):
        return [], "being copies of one row"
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


def _place(located: Located) -> str:
    """The shortest run of stretches that holds most of the flagged rows, if it is a small part of the data."""
    counts, total = located.counts, int(located.counts.sum())
    if total == 1:
        return f"It is row {located.lasts.max():,}."
    crowded = np.flatnonzero(counts >= max(counts.max() / 200, 1))
    sums = np.concatenate(([0], counts.cumsum()))
    for share in (1, 0.8):
        spans = [
            (last - first, first, last)
            for first in crowded
            for last in crowded[sums[crowded + 1] - sums[first] >= share * counts[crowded].sum()][:1]
        ]
        if spans and min(spans)[0] < len(counts) / 2:
            _, first, last = min(spans)
            amount = "They" if sums[last + 1] - sums[first] == total else "Most"
            return f"{amount} lie between rows {located.firsts[first]:,} and {located.lasts[last]:,}."
    return "They are scattered through the data."
