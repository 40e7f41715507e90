"""One row that is repeated far more often than good rows are."""

from __future__ import annotations

import numpy as np

from irstream.arrays import Floats, Integers, Mask, Moments
from irstream.estimate.screens.state import RowProposal, State
from irstream.model.limits import Copies, commonest
from irstream.model.roles import IDENTIFIER, having

# Copies that can be a fault: their count, and their share of the rows.
_FEWEST, _LEAST_SHARE, _MOST_SHARE = 10, 0.002, 0.5
_UNUSUAL = 3  # times the count of a commonly repeated good row
_LONE = 0.1  # a value that other rows hold less than this often belongs to the copies


def beyond_known(state: State) -> RowProposal | None:
    """More than in the baseline or, without one, than the covariance allows."""
    found = _commonest(state) if state.model.two_sided or not state.model.steady else None
    if found is None:
        return None
    (copies, rows, _), shape, cloud = found, state.model.shape, state.cloud
    if shape is not None:
        unusual = rows.sum() > _UNUSUAL * shape.profile.copy_share * len(rows) + _FEWEST
        unusual &= state.model.steady or len(copies.columns) > 1  # over time, one column may rest at a value
    else:
        without, target = cloud.moments((~rows).astype(float)), state.program.target
        unusual = _misfit(without, target) < _misfit(cloud.total, target) - (state.noise / 2) ** 2
    return RowProposal(copies, 0.0) if unusual else None


def beyond_others(state: State) -> RowProposal | None:
    """With the data alone: a row of zeros, or one repeated as no other is, with a value of its own."""
    if not state.model.alone or (found := _commonest(state)) is None:
        return None
    copies, rows, counts = found
    others = state.screened.values[~rows][:, copies.columns]
    held = ~np.isnan(copies.cells)
    lone = held & ((others == copies.cells.astype(others.dtype)).sum(0) < _LONE * rows.sum())
    unusual = not np.nan_to_num(copies.cells).any() or rows.sum() > _UNUSUAL * counts[min(2, len(counts) - 1)]
    # In one column a repeated value is an everyday tie, and among few kinds of row, a category.
    varied = held.sum() > 1 and len(counts) > _FEWEST
    return RowProposal(copies, 0.0) if varied and unusual and lone.sum() > 1 else None


def _commonest(state: State) -> tuple[Copies, Mask, Integers] | None:
    values, columns = state.screened.values, np.flatnonzero(~having(state.model.roles, IDENTIFIER))
    copies, counts = commonest(values, columns)
    if counts[0] < _FEWEST:
        return None
    rows = copies(values) > 0
    return (copies, rows, counts) if _LEAST_SHARE <= rows.mean() <= _MOST_SHARE else None


def _misfit(moments: Moments, target: Floats) -> float:
    """The squared distance of a covariance from the target, less what sampling alone would give."""
    return float(np.square(moments.covariance - target).sum() - target.trace() ** 2 / moments.mass)
