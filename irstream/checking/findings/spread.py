"""`spread`: the good rows vary otherwise, by a level and beyond the noise of both batch and baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.checking.batch import Batch
from irstream.checking.levels import FAIL, PASS, Levels
from irstream.checking.movement import LARGEST, Movement, was_and_is
from irstream.checking.noise import standard_errors
from irstream.checking.verdict import Finding
from irstream.model.baseline import covariance_noise
from irstream.model.shape import QUANTILES
from irstream.model.variation import NARROWEST
from irstream.text.wording import number, quoted

_RANGES = ((0.05, 0.95), (0.25, 0.75))  # between these quantiles, a change shows whatever the tails
_LEAST_KURTOSIS = 2  # none is known to be as low as a sample of few rare values suggests
_STUCK = 2  # times its longest trusted rest, from which a column of one value fails
_CLEAR = 3  # times the noise of the covariance, from which a loosened relation counts
_MOST_NAMED = 3  # columns of such a relation


def find(batch: Batch, earlier: Sequence[Finding]) -> Iterator[Finding]:
    """Columns that vary more or less than they did, or failing that, relations that have loosened."""
    movement, levels = batch.movement, batch.levels["spread"]
    factors = np.maximum(movement.ratios, 1 / movement.ratios)
    sizes = np.where(_variance_changed(movement), factors, np.minimum(factors, _range_factors(movement)))
    band, same = movement.expectation.spread, movement.ratios <= 1 / LARGEST
    with np.errstate(invalid="ignore"):
        changes = np.log(np.maximum(movement.deviations, NARROWEST * movement.units)) - band.centre
    grades = np.where(band.deviation > 0, band.grades(changes), FAIL)
    records = movement.expectation.records
    stuck = same & (batch.scanned.size > _STUCK * (records.at_rest if records else np.inf))
    grades[stuck] = FAIL
    if records:  # the trusted rows have themselves stayed at this value for as long
        resting = np.isclose(movement.estimate.mean, records.resting, 0, NARROWEST * movement.units)
        grades[same & (batch.scanned.size <= np.where(resting, records.at_rest, records.elsewhere))] = PASS
    sizes = np.where(batch.sound & (movement.comparable | stuck), sizes, 1)
    grades *= sizes > 1

    def words(at: int) -> str:
        subject = f"The values of {movement.baseline.columns[at]!r}"
        if movement.constant[at]:
            return f"{subject} vary, and used to be all the same"
        if same[at]:
            return f"{subject} are all the same, and used to vary"
        figures = (movement.expected_deviations, *movement.usual_deviations, movement.deviations)
        change = was_and_is("standard deviation", band, figures, at)
        way = "more" if movement.ratios[at] > 1 else "less"
        return f"{subject} vary {number(sizes[at], 2)} times {way}: {change}"

    if found := list(movement.findings("spread", levels, sizes, grades, words)):
        yield from found
    # Bad rows that overlap the good are not all flagged, and those that remain loosen relations too.
    elif batch.rescaled or not any(finding.kind == "contamination" for finding in earlier):
        yield from _loosened(movement, levels)


def _variance_changed(movement: Movement) -> Mask:
    """Heavy tails make a variance uncertain, and the side with the larger one shows them best."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        squares = np.square((movement.good - movement.estimate.mean) / movement.deviations)
        own = np.nansum(np.square(squares), 0) / np.isfinite(movement.good).sum(0)
        own = np.nan_to_num(own, nan=0, posinf=0)
    kurtosis = np.maximum(movement.baseline.kurtosis, np.where(movement.ratios > 1, own, 0))
    kurtosis = np.maximum(kurtosis, _LEAST_KURTOSIS)
    error = np.sqrt((kurtosis - 1) * movement.variances)
    change = np.where(movement.ratios > 1, 2 * np.log(movement.ratios), 1 - movement.ratios**2)
    # Flagged rows may have been honest, and so many could have held this much of the variance.
    trimmed = np.sqrt(kurtosis * movement.estimate.flagged_rows / movement.estimate.rows) * (
        movement.ratios < 1
    )
    return change > trimmed + standard_errors(len(error)) * error


def _range_factors(movement: Movement) -> Floats:
    """The factor by which a range between quantiles has changed beyond doubt, whatever the tails."""
    factors = np.ones(len(movement.ratios))
    if not len(movement.good):
        return factors
    ordered, last = np.sort(movement.good, axis=0), np.maximum(np.isfinite(movement.good).sum(0) - 1, 0)
    reach = standard_errors(len(factors)) * np.sqrt(1 / (last + 1) + 1 / movement.trusted_counts)
    kept = 1 - movement.estimate.flagged_rows / movement.estimate.rows  # trimming narrows a range too

    def width(low: Floats | float) -> Floats:
        outside, columns = (np.clip(low, 0, 0.5) * last).astype(int), np.arange(len(last))
        widths: Floats = ordered[last - outside, columns].astype(float) - ordered[outside, columns]
        return widths

    for low, high in _RANGES:
        usual = np.subtract(*(movement.baseline.quantiles[:, QUANTILES.index(at)] for at in (high, low)))
        usual *= movement.expected_deviations / movement.units
        doubt = reach * np.sqrt(low * high)
        grown = (width(low + doubt) > usual) & (movement.ratios > 1)
        shrunk = (width(low - doubt) < usual) & (movement.ratios < 1) & (low > doubt)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            change = np.where(grown, width(low) / usual, np.where(shrunk, kept**2 * usual / width(low), 1))
        factors = np.maximum(factors, change)
    return factors


def _loosened(movement: Movement, levels: Levels) -> Iterator[Finding]:
    varying = np.flatnonzero(movement.steady & (movement.deviations > 0) & (movement.ratios < LARGEST))
    if len(varying) < 2:
        return
    deviations, among = movement.deviations[varying], np.ix_(varying, varying)
    usual = movement.correlation[among]
    change = movement.estimate.covariance[among] / deviations / deviations[:, None] - usual
    root = np.linalg.inv(np.linalg.cholesky(movement.relations(varying)))
    excess, directions = np.linalg.eigh(root @ change @ root.T)
    noise = covariance_noise(movement.baseline, float(movement.counts[varying].min()))
    size = float(np.sqrt((1 + max(excess[-1], 0)) / (1 + noise)))
    if excess[-1] > _CLEAR * noise and (level := levels.reached(size)):
        parts = np.abs(root.T @ directions[:, -1])
        order = [index for index in np.argsort(-parts)[:_MOST_NAMED] if parts[index] > parts.max() / 2]
        names = [movement.baseline.columns[varying[index]] for index in order]
        message = (
            f"All rows stray {number(size, 2)} times as far from the usual relation between columns, "
            f"most of all in {quoted(names)}."
        )
        yield Finding("spread", level, names, message, size)
