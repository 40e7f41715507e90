"""The warnings that an estimate carries about itself."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from irstream.arrays import Floats, Mask, Moments
from irstream.estimate.sample import Sample
from irstream.estimate.search import Search
from irstream.estimate.settings import BREAKDOWN
from irstream.estimate.verify import Outcome
from irstream.estimate.working import Working
from irstream.model.baseline import Baseline
from irstream.model.codes import Code
from irstream.model.column import FAR, GOOD_SHARE, column_medians, columns_of
from irstream.model.model import Model
from irstream.model.roles import ANGLE, MEASUREMENT, circular_mean, having
from irstream.text.wording import count_of_rows, listing, number, percent, quoted

_SKEW_SHIFT, DOUBT_SHIFT = 0.05, 0.25  # of a mean, in standard deviations
_FEW_FOR_SKEW = 1000  # fewer rows cannot show that a column is not Gaussian
_MANY_FLAGGED = 0.05  # of the rows: fewer could be stragglers from before a change
_FOR_A_MEDIAN = 1000  # rows
_MOST_TOLD = 0.45  # the largest share of bad rows at which benchmarks/accuracy.py holds
_AGREED, _WRAPPED = 0.3, 2.0  # the length of the mean of unit vectors; degrees


def about_size(sample: Sample) -> Iterator[str]:
    """Too few rows to tell bad from good."""
    if sample.rows < len(sample.columns):
        yield (
            f"There are fewer rows ({sample.rows:,}) than columns ({len(sample.columns):,}), so only rows "
            "that are very far out can be told from the rest."
        )


def about_epsilon(epsilon: float, sturdy: bool = False) -> Iterator[str]:
    """A share beyond the paper's theory. A `sturdy` fit did not start from the geometric median alone."""
    if epsilon > _MOST_TOLD + 1e-9 if sturdy else epsilon >= BREAKDOWN:
        end = percent(_MOST_TOLD if sturdy else BREAKDOWN)
        yield f"With {epsilon:.0%} bad rows there is no guarantee that the mean is right. That ends at {end}."


def about_fit(working: Working, outcome: Outcome, rows: int) -> Iterator[str]:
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
    model = working.model
    if model.target is not None and run.excess > max(1.0, 2 * working.noise(len(working.points))):
        known = "baseline" if model.shape else "given covariance"
        remedy = raise_it if share >= 0.99 * epsilon else "Check that it is the right one for these data."
        yield (
            f"In one direction the kept rows vary {1 + run.excess:.3g} times as much as the {known} "
            f"allows. {remedy}"
        )


def about_majority(sample: Sample, baseline: Baseline | None, flags: Mask, compared: bool) -> Iterator[str]:
    """Rows are judged about their batch, so where most have changed, it is those that are kept."""
    many = flags.mean() > _MANY_FLAGGED
    if baseline is None or flags.all() or (compared and not many):
        return
    deviations = np.sqrt(baseline.covariance.diagonal())
    places = (np.flatnonzero(rows) for rows in (~flags, flags))
    middles = (column_medians(sample.values[at[:: len(at) // _FOR_A_MEDIAN + 1]]) for at in places)
    kept, flagged = (np.abs(middle - baseline.mean) for middle in middles)
    names = np.array(sample.columns)
    measured = having([baseline.roles[name] for name in baseline.columns], MEASUREMENT)
    moved = measured & (kept > FAR * deviations) & (deviations > 0)
    if many and (turned := moved & (flagged < deviations)).any():
        yield (
            f"In {quoted(names[turned].tolist())} it is the flagged rows that match the "
            "baseline, and the kept ones do not. If most of these rows are bad, the wrong ones were flagged."
        )
    elif moved.any() and not compared:
        yield (
            f"In {quoted(names[moved].tolist())} most rows lie far from the baseline. That was taken for a "
            "change of all rows, and they were kept. If they are bad, so is the mean."
        )


def about_skew(sample: Sample, search: Search | None, kept: Moments) -> Iterator[str]:
    """Where the good rows were taken for Gaussian without proof, a trimmed tail may have been honest."""
    if search is None or (model := search.state.model).target is not None or not model.frame.width:
        return
    if model.alone and model.gaussian and sample.rows >= _FEW_FOR_SKEW:
        return
    if not (model.gaussian or search.state.told):
        return
    before = search.unclustered
    moved = np.abs(kept.mean - before.mean) / np.sqrt(np.maximum(before.covariance.diagonal(), 1e-12))
    columns = np.array(sample.columns, object)[
        slice(None) if model.frame.active is None else model.frame.active
    ]
    names = [columns[index] for index in np.argsort(-moved) if moved[index] > _SKEW_SHIFT]
    if names:
        yield (
            f"Trimming moved the mean of {quoted(names)} by up to {moved.max():.2g} standard deviations. "
            "The trimmed rows are not clearly apart from the rest, so skew may be the cause, not bad rows. "
            "To tell them apart, give a baseline fitted on data that you trust (`irstream baseline`)."
        )


def about_doubt(sample: Sample, working: Working, count: int, mean: Floats, strict: Floats) -> Iterator[str]:
    """Far rows that were kept, where a mean depends on them."""
    model = working.model
    sure = working.values[~model.doubtful.within(model.bad).touched(working.values)]
    deviations = [
        one.ordered.std() if one.varies else np.inf for one in columns_of(model.units.standardise(sure))
    ]
    moved = np.nan_to_num(np.abs(mean - strict) / model.units.scale / deviations)
    if order := [index for index in np.argsort(-moved) if moved[index] > DOUBT_SHIFT]:
        worst, others = order[0], quoted(sample.columns[index] for index in order[1:])
        yield (
            f"{count_of_rows(count, 'far')} may be a long tail or may be bad, and the data alone cannot "
            f"tell. They were kept. Without them the mean of {sample.columns[worst]!r} is "
            f"{number(strict[worst])}, not {number(mean[worst])}"
            f"{f', and those of {others} move too' if others else ''}. To settle it, give a baseline fitted "
            "on data that you trust (`irstream baseline`), or the share of bad rows (--epsilon)."
        )


def about_cells(sample: Sample, model: Model, mean: Floats) -> Iterator[str]:
    """Codes for "no reading", bad cells in most rows, and columns of which nothing is left."""
    for sure in (True, False):
        found = [
            (code, name)
            for index, (name, codes) in enumerate(zip(sample.columns, model.codes, strict=True))
            for code in codes
            if code.sure == sure and not _in_blank_rows(sample, index, code)
        ]
        if found:
            where = listing(
                (
                    f"{number(code.value, 6)} in {name!r} ({percent(code.share)} of its cells)"
                    for code, name in found
                ),
                6,
                None,
            )
            value = found[0][0].value
            advice = _declaring(sample, value, [name for code, name in found if code.value == value])
            if sure:
                honest = " If 0 is a true value, give a baseline with many zeros, or --exclude the column."
                advice += honest * any(code.value == 0 for code, _ in found)
                yield f'Seemingly a code for "no reading": {where}. To treat it as a gap, {advice}'
            else:
                yield f'Apart from all other values: {where}. If that means "no reading", {advice}'
    if model.admission.blanks is not None:
        counts = model.admission.blanks.outside(sample.values).sum(0)
        names = [sample.columns[index] for index in np.argsort(-counts, kind="stable") if counts[index]]
        yield (
            f"So many rows have a bad cell, in {quoted(names)}, that the rest would not give a true mean. "
            "Those rows are flagged, but the means use their other cells."
        )
    if lost := [name for name, value in zip(sample.columns, mean, strict=True) if np.isnan(value)]:
        yield f"No mean can be given for {quoted(lost)}: only bad rows have a value there."


def _declaring(sample: Sample, value: float, suspects: list[str]) -> str:
    """The flag that makes a value a gap. It does so in every column, also where the value is honest."""
    held = zip(sample.columns, (sample.values == value).any(0), strict=True)
    others = [name for name, holds in held if holds and name not in suspects]
    harm = f", but that also blanks every {number(value, 6)} in {quoted(others)}" if others else ""
    return f"pass --missing-value={value:.17g}{harm}."


def _in_blank_rows(sample: Sample, index: int, code: Code) -> bool:
    """Whether a column's zeros are those of whole rows of zeros, which are bad rows like any others."""
    if code.value or np.count_nonzero((sample.values == 0).mean(0) < 1 - GOOD_SHARE) < 2:
        return False
    rows = sample.values[sample.values[:, index] == 0]
    return bool(np.mean(~np.nan_to_num(rows).any(1)) > GOOD_SHARE)


def about_angles(sample: Sample, model: Model, mean: Floats) -> Iterator[str]:
    """The mean of angles on both sides of north points the wrong way."""
    for index in np.flatnonzero(having(model.roles, ANGLE)):
        cells = sample.values[~model.bad.touched(sample.values), index].astype(float)
        if not np.isfinite(cells).any():
            continue
        direction, agreement = circular_mean(cells)
        # Angles that point everywhere have no mean direction to speak of.
        if agreement > _AGREED and abs((np.nanmean(cells) - direction + 180) % 360 - 180) > _WRAPPED:
            yield (
                f"{sample.columns[index]!r} is an angle that wraps around, so its mean of "
                f"{number(mean[index])} is no direction. The mean direction is about {direction:.1f} degrees."
            )
