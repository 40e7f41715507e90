"""The reads and fits of one check, and the findings that follow from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from irstream.arrays import Floats, Integers, Mask
from irstream.checking.batch import Batch
from irstream.checking.expectation import Expectation
from irstream.checking.findings import find_all, schema
from irstream.checking.findings.missing import missing_cells
from irstream.checking.levels import Levels
from irstream.checking.locating import Locate, Located
from irstream.checking.movement import Movement
from irstream.checking.rescaling import rescaled
from irstream.checking.verdict import Finding
from irstream.engine.reader import Reader
from irstream.errors import InputError
from irstream.estimate.fitter import Fitter, with_fitter
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate, judge_of
from irstream.estimate.sample import Sample
from irstream.estimate.survey import Survey
from irstream.model.baseline import Baseline
from irstream.model.matching import match
from irstream.observer import Observer, observer, observing
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_NEGLIGIBLE = 0.002  # trimming so few rows changes neither a finding nor the mean
_ENOUGH_TO_PLACE = 100  # flagged rows in the sample


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a report shows beside the findings. `scores` are a sample's; `edges` are `Locate`'s."""

    movement: Movement
    scores: Floats
    located: Located | None
    edges: Integers
    batch: Batch


@dataclass(frozen=True)
class Examination:
    """How to examine a batch. `thorough` asks where flagged rows sit even if they are too few to matter."""

    request: Request
    levels: Mapping[str, Levels]
    options: ReadOptions
    thorough: bool
    expectation: Expectation | None = None  # by default, the baseline's own

    def of(self, rows: Rows) -> tuple[list[Finding], Evidence | None]:
        """The findings, and the evidence if anything could be estimated."""
        assert self.request.baseline is not None
        chosen = self.options.columns is not None
        shared, baseline, findings = schema.compare(
            rows, self.request.baseline, self.levels["schema"], chosen
        )
        if baseline is None:
            return findings, None
        if self.expectation is None:
            expected = Expectation.of_baseline(baseline, rows.size)
        else:
            positions = match(self.request.baseline.columns, self.request.baseline.named, rows).positions
            expected = self.expectation.take(sorted(positions, key=positions.__getitem__), shared.columns)
        more, evidence = with_fitter(rows, self.options, shared, partial(self._read, baseline, expected))
        return findings + more, evidence

    def _read(
        self, baseline: Baseline, expected: Expectation, fitter: Fitter
    ) -> tuple[list[Finding], Evidence | None]:
        reader, levels = fitter.reader, self.levels
        rows = reader.rows
        first, size = rows.blocks[0].start, rows.size
        gaps = partial(
            missing_cells, size=size, baseline=baseline, expected=expected, levels=levels["missing"]
        )
        try:
            sample, scanned = fitter.sample_and_scan(self.request.settings)
        except InputError:
            found = reader.read(Survey(first, size, 1, 0))
            if found.complete and not found.empty.all():
                raise
            missing = dict(zip(rows.columns, found.missing.tolist(), strict=True))
            return list(gaps(missing, 0)), None
        findings = list(gaps(sample.missing, sample.rows))
        request = Request(self.request.settings, baseline.covariance, baseline, rows.columns)
        _, known = request.known_for(sample)
        assert known is not None
        estimate, standard = self._estimate(sample, known, fitter)
        judge = judge_of(estimate)
        _, scores, flags = judge(sample.values)
        locate = Locate(judge, first, size)
        place = partial(self._place, locate, sample, flags, reader)
        batch = Batch(
            sample,
            flags,
            estimate,
            known,
            standard,
            expected.of(sample.columns),
            scanned,
            first,
            levels,
            place,
        )
        findings += find_all(batch)
        located = batch.located if self.thorough and estimate.flagged_rows else None
        movement = replace(batch.movement, estimate=replace(estimate, passes=reader.passes))
        return findings, Evidence(movement, scores, located, locate.edges, batch)

    def _place(self, locate: Locate, sample: Sample, flags: Mask, reader: Reader) -> Located:
        enough = sample.whole or (flags.sum() >= _ENOUGH_TO_PLACE and not self.thorough)
        if not enough or sample.skipped_rows:
            return reader.read(locate)
        # The sample's positions are known, which saves a read.
        first, size = locate.first, locate.size
        drawn = Survey(first, size, len(flags), self.request.settings.seed).drawn(first, size)
        return locate.among(sample.values[flags], first + drawn[flags])

    def _estimate(self, sample: Sample, baseline: Baseline, fitter: Fitter) -> tuple[Estimate, Baseline]:
        """The estimate, and the baseline as it was fitted against: rescaled, if all rows have changed."""
        settings = self.request.settings

        def request(standard: Baseline) -> Request:
            return Request(settings, standard.covariance, standard, sample.columns)

        def flag(standard: Baseline) -> Mask:
            held = replace(sample, rows=len(sample.values))
            asked = replace(request(standard), settings=replace(settings, epsilon="auto"))
            with observing(Observer()):  # a flow wants one task for all these trials
                return judge_of(fitter.estimate(held, asked))(sample.values).flagged

        estimate = fitter.estimate(sample, request(baseline))
        if estimate.flagged_rows <= _NEGLIGIBLE * estimate.rows:
            return estimate, baseline

        def rescale() -> Baseline | None:
            # A given epsilon may be too small, and the bad rows that it leaves must not pass for spread.
            flags = (
                judge_of(estimate)(sample.values).flagged if settings.epsilon == "auto" else flag(baseline)
            )
            return rescaled(baseline, sample.values, flags, flag)

        standard = observer().stage("spread", rescale)
        if standard is None:
            return estimate, baseline
        return fitter.estimate(sample, request(standard)), standard
