"""Rows that are far from every population of the trusted rows."""

from __future__ import annotations

import numpy as np

from irstream.estimate.screens.state import RowProposal, State

_WIDENING = 0.25  # of the last percentile's length, beyond the farthest trusted row
_FALSE_SHARE = 0.1  # of the rows that are flagged for their number
_CHANCE = 1e-4  # that a batch of good rows shows such a number
_USUAL = 0.3  # while under this share of a batch is bad, its median lies within the trusted rows' top so much


def strangers(state: State) -> RowProposal | None:
    """Beyond the farthest trusted row. Where many rows lie far, from nearer on (Benjamini and Hochberg)."""
    from scipy.special import bdtrc

    populations = state.model.populations
    if populations is None:
        return None
    distances = np.sort(populations(state.screened.values))
    count, farthest = len(distances), populations.level(0)
    limit = farthest + _WIDENING * (farthest - populations.level(0.01)) + 1e-6
    # If all rows lie farther out, that is no reason to call the outer ones bad.
    widening = distances[count // 2] / max(populations.level(_USUAL), 0.01 * limit)
    if widening > 1 or not state.model.steady:
        return RowProposal(populations, limit * max(widening, 1))
    ranks, levels = populations.ranks, populations.levels * (1 + 1e-6) + 1e-6
    beyond = count - distances.searchsorted(levels, "right")
    crowded = (ranks + 1) / (populations.rows + 1) * count <= _FALSE_SHARE * beyond
    crowded &= bdtrc(beyond - 1, beyond + ranks.astype(int), count / (count + populations.rows)) < _CHANCE
    return RowProposal(populations, float(levels[crowded].min(initial=limit)))
