"""The examination of one group."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from irstream.checking.batch import Batch
from irstream.checking.entry import Ranges
from irstream.checking.examination import Evidence, Examination
from irstream.checking.expectation import Band, Expectation
from irstream.checking.learning import Lesson, Moment
from irstream.checking.learning.lesson import FEWEST_ROWS
from irstream.checking.levels import DEFAULTS, SHARES
from irstream.checking.noise import allowed
from irstream.checking.unaided import Outcome, examine
from irstream.checking.verdict import Finding
from irstream.errors import NoRowsError
from irstream.model.baseline import Baseline
from irstream.model.chance import among_groups
from irstream.model.limits import Limits
from irstream.table.rows import Rows

# Times the range of the other rows. Less fails first runs of delays by airline, and more misses wrong units.
_BEYOND_DOUBT = 20.0
_FREEDOM = 10  # a borrowed deviation is known about as well as one from so many rows


class Examined(NamedTuple):
    """What is kept of a group. Its `slight` findings are of so few rows that some group would have them."""

    findings: list[Finding]
    slight: list[Finding]
    rows: int
    flagged_rows: int
    ranges: Ranges
    lesson: Lesson | None


@dataclass(frozen=True)
class Examiner:
    """Examines any of `count` groups: by its own baseline, else by its `lessons`, else by the `whole`.

    `moment` is None unless the check learns from a history.
    """

    examination: Examination
    count: int
    whole: Baseline
    lessons: Mapping[str, list[Lesson]]
    moment: Moment | None

    def __call__(self, name: str, rows: Rows) -> Examined:
        outcome, gaps = self._outcome(name, rows, thorough=False)
        with among_groups(self.count):
            slight = [found for found in outcome.findings if self._is_slight(found, rows.size, gaps)]
        movement = outcome.evidence and outcome.evidence.movement
        return Examined(
            [found for found in outcome.findings if found not in slight],
            slight,
            rows.size,
            movement.estimate.flagged_rows if movement else 0,
            movement.ranges(rows.size) if movement else {},
            # The lesson of a failure takes its bad rows for normal, and this run may yet pass.
            None if any(found.level == "fail" for found in slight) else outcome.lesson,
        )

    def evidence(self, name: str, rows: Rows) -> Evidence | None:
        """What a report shows of a group."""
        return self._outcome(name, rows, thorough=True)[0].evidence

    def _outcome(self, name: str, rows: Rows, thorough: bool) -> tuple[Outcome, Mapping[str, float]]:
        """Also the usual share of gaps in each column. The table's own findings cover the schema."""
        examination, rows = replace(self.examination, thorough=thorough), replace(rows, named=True)
        lessons, own = self.lessons.get(name, []), self.whole.groups.get(name)
        with among_groups(self.count):
            if self.moment and (lessons or rows.size >= FEWEST_ROWS):
                with suppress(NoRowsError):
                    outcome = examine(examination, rows, lessons, self.moment)
                    gaps = zip(lessons[-1].columns, lessons[-1].figures.gaps, strict=True) if lessons else ()
                    return _without(outcome if lessons else _at_first_sight(outcome), "schema"), dict(gaps)
            baseline = own or replace(self.whole, by=None, groups={}, named=True)
            outcome = _against(examination, rows, baseline)
        if own is None:  # where it differs from the other groups as a whole, that may be its nature
            apart = outcome.evidence and _is_apart(outcome.evidence.batch)
            outcome = outcome._replace(findings=[]) if apart else _without(outcome, "drift", "spread")
        return outcome, dict(zip(baseline.columns, baseline.missing_shares, strict=True))

    def _is_slight(self, finding: Finding, rows: int, gaps: Mapping[str, float]) -> bool:
        """One bad row in forty reaches a level. Among many groups of a sound table, some will have it."""
        if finding.kind not in SHARES:
            return False
        usual = min(self.examination.levels[finding.kind].warn, DEFAULTS[finding.kind].warn)
        if finding.kind == "missing" and finding.value == 1:  # other values are shares above the usual one
            usual += min(gaps.get(column, 0.0) for column in finding.columns)
        return not bdtrc(round(finding.value * rows) - 1, rows, min(usual, 1)) < allowed()


def _without(outcome: Outcome, *kinds: str) -> Outcome:
    return outcome._replace(findings=[found for found in outcome.findings if found.kind not in kinds])


def _against(examination: Examination, rows: Rows, baseline: Baseline) -> Outcome:
    """A group that borrows knows its tails from many rows, its mean from few, and its spread not at all."""
    expected, unknown = Expectation.of_baseline(baseline, rows.size), ["spread"] * baseline.borrowed
    if baseline.borrowed:
        doubt = np.hypot(expected.mean.deviation, np.sqrt(baseline.covariance.diagonal() / baseline.rows))
        freedom = np.where(expected.mean.deviation > 0, expected.mean.freedom, max(baseline.rows, _FREEDOM))
        mean = Band(expected.mean.centre, doubt, freedom)
        expected = replace(expected, mean=mean, relations=False, learning=baseline.rows < _FREEDOM)
        baseline = replace(baseline, rows=baseline.reference.shape.rows)
    request = replace(examination.request, baseline=baseline, covariance=baseline.covariance)
    outcome = Outcome(*replace(examination, request=request, expectation=expected).of(rows))
    return _without(outcome, "schema", *unknown)


@np.errstate(over="ignore", invalid="ignore")
def _at_first_sight(outcome: Outcome) -> Outcome:
    """Some of many groups have a long tail or a second population. With no past, far rows only warn."""
    if outcome.evidence is None or not len((batch := outcome.evidence.batch).good):
        return outcome
    low, high = np.fmin.reduce(batch.good), np.fmax.reduce(batch.good)
    reach = np.where(high > low, _BEYOND_DOUBT * (high - low), np.inf)
    share = Limits(low - reach, high + reach, reach).touched(batch.sample.values).mean()
    if share >= batch.levels["contamination"].fail:
        return outcome
    mild = [replace(one, level="warn") if one.kind == "contamination" else one for one in outcome.findings]
    return outcome._replace(findings=mild)


def _is_apart(batch: Batch) -> bool:
    """Whether most rows hold a value that the baseline has not seen the like of."""
    ranges, values = batch.baseline.reference.ranges, batch.sample.values
    return ranges is not None and ranges.as_limits().touched(values).mean() > 0.5
