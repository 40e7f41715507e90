"""Rows with a cell outside the model's limits."""

from __future__ import annotations

from irstream.estimate.screens.state import RowProposal, State

_CHANCE = 2e-5  # three times the share of Gaussian cells beyond any limit


def bad(state: State) -> RowProposal | None:
    """Where the points hold the whole table, limits that find no more than chance are spared."""
    model, values = state.model, state.screened.values
    if not model.bad:
        return None
    spare = model.gaussian and model.steady and model.frame.active is None
    return (
        None
        if spare and model.bad.touched(values).sum() <= _CHANCE * values.size
        else RowProposal(model.bad, 0.0)
    )


def doubtful(state: State) -> RowProposal | None:
    """A given ε settles the doubt, as far as it reaches."""
    limits = state.model.doubtful
    return RowProposal(limits, 0.0, sure=False) if state.told and limits else None


def doubtful_at_once(state: State) -> RowProposal | None:
    """In a Gaussian table they wait for the clusters, which may need all of ε."""
    return None if state.model.gaussian else doubtful(state)
