"""The warnings that an estimate carries about itself."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from irstream.arrays import Moments
from irstream.estimate.sample import Sample
from irstream.estimate.settings import BREAKDOWN
from irstream.estimate.verify import Outcome
from irstream.estimate.working import Model
from irstream.text.wording import quoted

_SKEW_SHIFT = 0.05  # standard deviations


def about_size(sample: Sample) -> Iterator[str]:
    """Too few rows to tell bad from good."""
    if sample.rows < len(sample.columns):
        yield (
            f"There are fewer rows ({sample.rows:,}) than columns ({len(sample.columns):,}), so only rows "
            "that are very far out can be told from the rest."
        )


def about_epsilon(epsilon: float) -> Iterator[str]:
    """A share beyond the paper's theory."""
    if epsilon >= BREAKDOWN:
        yield f"With {epsilon:.0%} bad rows no guarantee holds: the method's ends at {BREAKDOWN:.1%}."


def about_fit(model: Model, outcome: Outcome, rows: int) -> Iterator[str]:
    """A solve that did not converge, an ε that is too small, or good rows unlike the known ones."""
    if outcome.gap > outcome.tolerance:
        yield (
            f"The weights did not converge: their duality gap is {outcome.gap:.2g}, above the tolerance of "
            f"{outcome.tolerance:.2g}. The mean may be less accurate than it could be. Try a larger tol."
        )
    run, kept, wanted = outcome.run, outcome.moments, outcome.wanted
    epsilon, share = run.program.epsilon, 1 - kept.mass / rows
    raise_it = 'Raise epsilon, or use "auto".'
    if wanted is not None:
        move = kept.mean - wanted.mean
        if move @ move > wanted.covariance.trace() / rows:  # more than the mean's own noise
            yield (
                f"About {1 - wanted.mass:.2%} of the rows lie far from the rest, more than "
                f"epsilon={epsilon:g} lets go, so the mean is still pulled by some. {raise_it}"
            )
            return
    if share > epsilon + 1e-6:
        yield f"{share:.2%} of the rows are too far out to compute with, and were trimmed despite epsilon."
    if model.target is not None and run.excess > max(1.0, 2 * model.noise(len(model.points))):
        known = "baseline" if model.baseline else "given covariance"
        remedy = raise_it if share >= 0.99 * epsilon else "Check that it is the right one for these data."
        yield (
            f"In one direction the kept rows vary {1 + run.excess:.3g} times as much as the {known} "
            f"allows. {remedy}"
        )


def about_skew(sample: Sample, model: Model, unclustered: Moments, kept: Moments) -> Iterator[str]:
    """With nothing known of the good rows, a long tail that was trimmed may have been honest."""
    spread = np.sqrt(np.maximum(unclustered.covariance.diagonal(), 1e-12))
    moved = model.frame.widen(np.abs(kept.mean - unclustered.mean) / spread)
    names = [sample.columns[index] for index in np.argsort(-moved) if moved[index] > _SKEW_SHIFT]
    if names:
        yield (
            f"Trimming moved the mean of {quoted(names)} by up to {moved.max():.2g} standard deviations. "
            "The trimmed rows are not clearly apart from the rest, so skew may be the cause, not bad rows. "
            "To tell them apart, give a baseline fitted on data that you trust (`irstream baseline`)."
        )
