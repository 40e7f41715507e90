"""The warnings that an estimate carries about itself."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from irstream.arrays import Moments
from irstream.estimator.model import Model
from irstream.estimator.sample import Sample, listing
from irstream.estimator.screens import Screens
from irstream.estimator.settings import BREAKDOWN, Settings
from irstream.estimator.verify import Outcome

_SKEW_SHIFT = 0.05  # standard deviations


def about_size(sample: Sample) -> Iterator[str]:
    """Too few rows to tell bad from good."""
    if sample.rows < len(sample.columns):
        yield (
            f"There are fewer rows ({sample.rows:,}) than columns ({len(sample.columns):,}), so only rows that "
            "are very far out can be told from the rest."
        )


def about_epsilon(epsilon: float) -> Iterator[str]:
    """A share beyond the paper's theory."""
    if epsilon >= BREAKDOWN:
        yield f"With {epsilon:.0%} bad rows no guarantee holds: the method's ends at {BREAKDOWN:.1%}."


def about_fit(
    settings: Settings, model: Model, screens: Screens, outcome: Outcome, trimmed: float
) -> Iterator[str]:
    """A solve that did not converge, an ε that is too small, or good rows unlike the known ones."""
    if outcome.gap > outcome.tolerance:
        yield (
            f"The weights did not converge: their duality gap is {outcome.gap:.2g}, above the tolerance of "
            f"{outcome.tolerance:.2g}. The mean may be less accurate than it could be. Try a larger tol."
        )
    run, epsilon = outcome.run, outcome.run.program.epsilon
    margin = 0 if len(model.points) >= outcome.moments.mass else 4 * np.sqrt(epsilon / screens.size)
    spent = trimmed >= epsilon * (1 - 1e-3) and not isinstance(settings.epsilon, str)
    unexplained = model.target is not None and run.excess > max(1.0, 2 * model.noise(screens.size))
    if screens.wanted > 1.1 * epsilon + margin + 1 / screens.size:
        yield (
            f"About {screens.wanted:.1%} of the rows lie far from the rest, more than epsilon={epsilon:g} lets go, "
            'so the mean may still be off. Raise epsilon, or use "auto".'
        )
    elif unexplained:
        remedy = (
            'Raise epsilon, or use "auto".' if spent else "Check that it is the right one for these data."
        )
        yield (
            f"The kept rows vary {1 + run.excess:.3g} times as much as the "
            f"{'baseline' if model.baseline else 'given covariance'} allows in one direction. {remedy}"
        )


def about_skew(sample: Sample, model: Model, unclustered: Moments, kept: Moments) -> Iterator[str]:
    """With nothing known of the good rows, a long tail that was trimmed may have been honest."""
    spread = np.sqrt(np.maximum(unclustered.covariance.diagonal(), 1e-12))
    moved = model.frame.widen(np.abs(kept.mean - unclustered.mean) / spread)
    names = [sample.columns[index] for index in np.argsort(-moved) if moved[index] > _SKEW_SHIFT]
    if names:
        yield (
            f"Trimming moved the mean of {listing(names)} by up to {moved.max():.2g} standard deviations, and the "
            "trimmed rows are not clearly apart from the rest, so skew may be the cause, not bad rows. To tell "
            "them apart, give a baseline fitted on data that you trust (`irstream baseline`)."
        )
