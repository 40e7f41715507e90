"""The reads and fits of one check, and the findings that follow from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from irstream.arrays import Floats, Integers, Mask
from irstream.checking import bad_rows, gaps
from irstream.checking.levels import Levels
from irstream.checking.locating import Locate, Located
from irstream.checking.movement import Movement
from irstream.checking.rescaling import rescaled
from irstream.checking.schema import match
from irstream.checking.verdict import Finding
from irstream.engine.blas import one_blas_thread
from irstream.engine.reader import Reader, with_reader
from irstream.errors import InputError
from irstream.estimate.fit import fit
from irstream.estimate.per_row import Origin
from irstream.estimate.questions import answer
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate, judge_of
from irstream.estimate.sample import Sample, draw_sample
from irstream.estimate.survey import Survey
from irstream.model.baseline import Baseline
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


@dataclass(frozen=True)
class Examination:
    """How to examine a batch. `thorough` asks where flagged rows sit even if they are too few to matter."""

    request: Request
    levels: Mapping[str, Levels]
    options: ReadOptions
    thorough: bool

    def of(self, rows: Rows) -> tuple[list[Finding], Evidence | None]:
        """The findings, and the evidence if anything could be estimated."""
        assert self.request.baseline is not None
        chosen = self.options.columns is not None
        shared, baseline, findings = match(rows, self.request.baseline, self.levels["schema"], chosen)
        if baseline is None:
            return findings, None
        origin = Origin(replace(rows, blocks=()), self.options)
        with one_blas_thread():
            more, evidence = with_reader(shared, partial(self._read, baseline, origin))
        return findings + more, evidence

    def _read(
        self, baseline: Baseline, origin: Origin, reader: Reader
    ) -> tuple[list[Finding], Evidence | None]:
        rows, levels = reader.rows, self.levels
        first, size = rows.blocks[0].start, rows.size
        try:
            sample = draw_sample(reader, seed=self.request.settings.seed)
        except InputError:
            found = reader.read(Survey(first, size, 1, 0))
            if found.complete and not found.empty.all():
                raise
            missing = dict(zip(rows.columns, found.missing.tolist(), strict=True))
            return list(gaps.missing_cells(missing, 0, size, baseline, levels["missing"])), None
        findings = list(gaps.missing_cells(sample.missing, sample.rows, size, baseline, levels["missing"]))
        request = Request(self.request.settings, baseline.covariance, baseline, rows.columns)
        _, known = request.known_for(sample)
        assert known is not None
        estimate, standard = self._estimate(sample, known, reader)
        judge = judge_of(estimate)
        _, scores, flags = judge(sample.values)
        good, flagged = sample.values[~flags], sample.values[flags]
        share = bad_rows.excess_share(estimate, standard, sample.values, flags)
        level = levels["contamination"].reached(share) if share else None
        locate, located = Locate(judge, first, size), None
        if level or (self.thorough and estimate.flagged_rows):
            enough = sample.whole or (len(flagged) >= _ENOUGH_TO_PLACE and not self.thorough)
            if enough and not sample.skipped_rows:  # the sample's positions are known, which saves a read
                drawn = Survey(first, size, len(flags), self.request.settings.seed).drawn(first, size)
                located = locate.among(flagged, first + drawn[flags])
            else:
                located = reader.read(locate)
            if level:
                columns, message = bad_rows.describe(estimate, good, flagged, located)
                findings.append(Finding("contamination", level, columns, message, float(share)))
        estimate = replace(estimate, passes=reader.passes, _origin=origin)
        movement = Movement(estimate, known, good)
        # Bad rows that overlap the good are not all flagged, and those that remain loosen relations too.
        relations = standard is not known or not level
        moved = [*movement.drift(levels["drift"]), *movement.spread(levels["spread"], relations)]
        if not (level or moved):
            findings += bad_rows.thickened_tail(
                estimate, standard, sample.values, flags, levels["contamination"]
            )
        findings += [*moved, *bad_rows.unconverged(estimate)]
        return findings, Evidence(movement, scores, located, locate.edges)

    def _estimate(self, sample: Sample, baseline: Baseline, reader: Reader) -> tuple[Estimate, Baseline]:
        """The estimate, and the baseline as it was fitted against: rescaled, if all rows have changed."""
        settings = self.request.settings

        def request(standard: Baseline) -> Request:
            return Request(settings, standard.covariance, standard, sample.columns)

        def flag(standard: Baseline) -> Mask:
            held = replace(sample, rows=len(sample.values))
            asked = replace(request(standard), settings=replace(settings, epsilon="auto"))
            with observing(Observer()):  # a flow wants one task for all these trials
                return judge_of(answer(fit(held, asked), reader.read))(sample.values).flagged

        estimate = answer(fit(sample, request(baseline)), reader.read)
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
        return answer(fit(sample, request(standard)), reader.read), standard
