"""Joins a fit to the reads that answer it. `robust_mean`, `fit_baseline`, `check` and `clean` share it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TypeVar

from irstream.engine.blas import one_blas_thread
from irstream.engine.reader import Reader, with_reader
from irstream.estimate.fit import fit
from irstream.estimate.opener import Opener
from irstream.estimate.questions import answer
from irstream.estimate.request import Request
from irstream.estimate.result import Estimate
from irstream.estimate.sample import Sample, draw_sample
from irstream.estimate.scan import Scan, Scanned
from irstream.estimate.settings import Settings
from irstream.estimate.weigh import Finder
from irstream.model.judge import Judge
from irstream.table.columns import check_matrix_width
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

T = TypeVar("T")
_WIDE = 2000  # only from so many columns on do the coordinator's products gain from several BLAS threads


@dataclass(frozen=True)
class Fitter:
    """Samples and fits one table. Get one from `with_fitter`."""

    reader: Reader
    opener: Opener

    def sample(self, settings: Settings) -> Sample:
        """The first read."""
        return draw_sample(self.reader, settings.missing, settings.seed, precise=settings.tol is not None)

    def sample_and_scan(self, settings: Settings) -> tuple[Sample, Scanned]:
        """The first read, with what the rows' order shows of the sample's columns."""
        rows = self.reader.rows
        scan = Scan(rows.blocks[0].start if rows.blocks else 0, rows.size)
        sample, scanned = self.reader.along(scan, lambda: self.sample(settings))
        kept = set(sample.columns)
        return sample, scanned.take([at for at, name in enumerate(rows.columns) if name in kept])

    def estimate(
        self, sample: Sample, request: Request, finder: Callable[[Judge], Finder] | None = None
    ) -> Estimate:
        """The table's estimate. Its `passes` are all the reads so far."""
        estimate = answer(fit(sample, request, finder), self.reader.read)
        return replace(estimate, passes=self.reader.passes, _opener=self.opener)


def with_fitter(opened: Rows, options: ReadOptions, used: Rows, work: Callable[[Fitter], T]) -> T:
    """Do work on the `used` columns of rows that were `opened` with these options. It may be begun twice."""
    check_matrix_width(len(used.columns), used.name, "a baseline, a check or a known covariance")
    opener = Opener(replace(opened, blocks=()), options)
    with one_blas_thread() if len(used.columns) < _WIDE else nullcontext():
        return with_reader(used, lambda reader: work(Fitter(reader, opener)))
