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
from irstream.checking.verdict import Finding
from irstream.engine.reader import Reader
from irstream.errors import InputError
from irstream.estimate.fitter import Fitter, with_fitter
from irstream.estimate.request import Request
from irstream.estimate.result import found_of, judge_of
from irstream.estimate.sample import Sample
from irstream.estimate.survey import Survey
from irstream.model.baseline import Baseline
from irstream.model.matching import match
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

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
        named = replace(self, request=self.request.with_roles_of(rows))
        more, evidence = with_fitter(rows, self.options, shared, partial(named._read, baseline, expected))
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
            if not found.empty.all():
                raise
            missing = dict(zip(rows.columns, found.missing.tolist(), strict=True))
            return list(gaps(missing, 0)), None
        findings = list(gaps(sample.missing, size - sample.gappy_rows))
        request = Request(self.request.settings, baseline.covariance, baseline, rows.columns)
        _, known = request.known_for(sample)
        assert known is not None
        estimate = fitter.estimate(
            sample, request, partial(Locate.early, first, size) if self.thorough else None
        )
        judge = judge_of(estimate)
        _, scores, flags = judge(sample.values)
        locate = Locate(judge, first, size)
        place = partial(self._place, locate, sample, flags, reader, found_of(estimate))
        batch = Batch(
            sample,
            flags,
            estimate,
            known,
            expected.of(sample.columns),
            scanned,
            lambda offsets: rows.part.in_table(first + offsets),
            levels,
            lambda: place().moved(rows.part.in_table),
        )
        findings += find_all(batch)
        located = batch.located if self.thorough and estimate.flagged_rows else None
        movement = replace(batch.movement, estimate=replace(estimate, passes=reader.passes))
        return findings, Evidence(movement, scores, located, locate.edges, batch)

    def _place(
        self, locate: Locate, sample: Sample, flags: Mask, reader: Reader, found: Located | None
    ) -> Located:
        if found is not None:
            return locate.settle(found)
        enough = sample.whole or (flags.sum() >= _ENOUGH_TO_PLACE and not self.thorough)
        if not enough or sample.skipped_rows:
            return reader.read(locate)
        # The sample's positions are known, which saves a read.
        first, size = locate.first, locate.size
        drawn = Survey(first, size, len(flags), self.request.settings.seed).drawn(first, size)
        return locate.among(sample.values[flags], first + drawn[flags])
