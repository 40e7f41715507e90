"""Examine a batch with no baseline, by what past runs have taught. Also `Outcome`, which any check gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from irstream.checking.batch import Batch
from irstream.checking.entry import Ranges
from irstream.checking.examination import Evidence, Examination
from irstream.checking.findings.volume import unusual_volume
from irstream.checking.learning import Lesson, Moment, learn
from irstream.checking.learning.teaching import Seen
from irstream.checking.learning.trusting import plainly_bad
from irstream.checking.verdict import Finding
from irstream.errors import InputError
from irstream.estimate.fitter import with_fitter
from irstream.estimate.sample import Sample
from irstream.estimate.survey import Survey
from irstream.model.baseline import Baseline
from irstream.model.matching import match
from irstream.model.roles import infer_roles
from irstream.observer import observer
from irstream.table.rows import Rows


class Grouped(NamedTuple):
    """What a check by group adds: the `lines` of `Verdict.groups`, what a history keeps, and some `notes`."""

    by: str
    lines: list[dict[str, Any]]
    lessons: dict[str, Lesson]
    ranges: Ranges
    notes: list[str]


class Outcome(NamedTuple):
    """`note` says that the history is still learning, if it is."""

    findings: list[Finding]
    evidence: Evidence | None
    lesson: Lesson | None = None
    note: str = ""
    groups: Grouped | None = None


def examine(examination: Examination, rows: Rows, lessons: list[Lesson], moment: Moment) -> Outcome:
    """Hold the rows to the lessons, and summarise them for later runs."""
    given = examination.request.with_roles_of(rows).settings.roles
    seen = None if lessons else _alone(examination, rows, given)
    standard = partial(seen.own_standard, moment) if seen else partial(learn, lessons, moment, given)
    baseline, expected, note = observer().stage("learning", standard)
    request = replace(examination.request, baseline=baseline, covariance=baseline.covariance)
    findings, evidence = replace(examination, request=request, expectation=expected).of(rows)
    findings += unusual_volume(rows.size, expected, examination.levels["volume"])
    if evidence and not _has_new_columns(examination, rows, baseline):
        seen = observer().stage("lesson", partial(_as_judged, evidence.batch, findings, rows.named, given))
        seen = seen._replace(empty_columns=_absent(rows, seen.sample))
    elif seen is None:  # the columns have changed, and the new ones are to be learned too
        try:
            seen = _alone(examination, rows, given)
        except InputError:
            return Outcome(findings, evidence, None, note)
        if evidence and seen.sample.whole and len(seen.flagged) == len(evidence.batch.flags):
            seen = seen._replace(flagged=seen.flagged | evidence.batch.flags)
    return Outcome(findings, evidence, seen.lesson(moment), note)


def _has_new_columns(examination: Examination, rows: Rows, baseline: Baseline) -> bool:
    """One that has been empty so far is new once it has a value."""
    new = match(baseline.columns, baseline.named, rows).new
    if not new or len(match(baseline.empty_columns, baseline.named, rows).positions) < len(new):
        return bool(new)
    empty = rows.take([rows.columns.index(name) for name in new])
    survey = Survey(rows.blocks[0].start, rows.size, 1, 0)
    return not with_fitter(rows, examination.options, empty, lambda own: own.reader.read(survey)).empty.all()


def _alone(examination: Examination, rows: Rows, given: Mapping[str, str]) -> Seen:
    settings = examination.request.settings
    sample, scanned = with_fitter(
        rows, examination.options, rows, lambda fitter: fitter.sample_and_scan(settings)
    )
    roles = _roles(sample, given)
    flagged = observer().stage("gross rows", partial(plainly_bad, sample.values, roles))
    return Seen(sample, flagged, scanned.streaks, rows.size, rows.named, roles, _absent(rows, sample))


def _as_judged(batch: Batch, findings: list[Finding], named: bool, given: Mapping[str, str]) -> Seen:
    """A run that fails for bad rows only ever teaches if it is accepted, and then those rows are normal."""
    streaks, frozen, size = batch.scanned.streaks, batch.frozen, batch.scanned.size
    seen = Seen(batch.sample, batch.flags, streaks, size, named, _roles(batch.sample, given))
    if any((finding.kind, finding.level) == ("contamination", "fail") for finding in findings):
        return seen.vouched_for()
    honest = ~np.isin(streaks.columns * size + streaks.starts, frozen.columns * size + frozen.starts)
    return seen._replace(streaks=streaks.where(honest))


def _roles(sample: Sample, given: Mapping[str, str]) -> dict[str, str]:
    return dict(zip(sample.columns, infer_roles(sample.columns, sample.values, given), strict=True))


def _absent(rows: Rows, sample: Sample) -> tuple[str, ...]:
    return tuple(sorted(set(rows.columns) - set(sample.columns)))
