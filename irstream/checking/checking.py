"""`check`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

from irstream import storage
from irstream.checking import entry
from irstream.checking.appended import appended, waiting
from irstream.checking.entry import WHOLE_TABLE, Entry, Mark
from irstream.checking.examination import Examination
from irstream.checking.findings.unwritten import unwritten_chunks
from irstream.checking.groups.table import against_baseline, against_history
from irstream.checking.history import History
from irstream.checking.learning import Moment
from irstream.checking.learning.lesson import FEWEST_ROWS
from irstream.checking.levels import DEFAULTS, with_defaults
from irstream.checking.report import render
from irstream.checking.unaided import Outcome, examine
from irstream.checking.verdict import Finding, Verdict
from irstream.errors import InputError
from irstream.estimate.request import Request
from irstream.formats.opening import open_rows
from irstream.model.baseline import Baseline
from irstream.observer import observer
from irstream.storage import Location
from irstream.storage.destination import protect
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import count_of_rows, first_sentence

_FEWEST_NEW_ROWS = 1000  # the default of `min_rows`: fewer would show only large changes


def check(
    data: Any,
    baseline: Baseline | Location | None = None,
    *,
    by: str | int | None = None,
    epsilon: float | str = "auto",
    levels: Mapping[str, Sequence[float | None]] | None = None,
    history: Location | None = None,
    new_rows: bool = False,
    min_rows: int | None = None,
    report: Location | None = None,
    columns: Sequence[str | int] | None = None,
    roles: Mapping[str, str] | None = None,
    seed: int = 0,
    **reading: Any,
) -> Verdict:
    """Compare a batch with a baseline or past runs: are some rows bad, have all moved, is anything missing?

    A difference is reported only if it reaches a level and is beyond chance, so false alarms are rare in
    small and huge batches alike. Rows with gaps are judged on the cells that they have.
    A batch that fails is a result, not an error.

    Args:
        data: Anything that `robust_mean` reads.
        baseline: A `Baseline` of trusted rows, or the path of one. Without it, the check learns from the
            runs in `history`.
        by: A column. Each of its groups is then held to its own past. By default, a grouped baseline's.
        epsilon: As in `robust_mean`. A number is the most that may be flagged.
        levels: `(warn, fail)` for any of "contamination" and "missing" (shares of rows), "drift" (standard
            deviations), "spread" and "volume" (factors) and "schema" (columns). None means never.
        history: A folder or URL in which to keep one JSON file a run.
        new_rows: Check only the rows that were appended since the last run in `history`.
        min_rows: With `new_rows`, fewer than this wait for the next run. By default 1,000.
        report: The path or URL of an HTML page to write.
        columns: The names or positions of the columns to check. By default, the baseline's.
        roles: As in `robust_mean`. By default, the baseline's.
        seed: Chooses the sample on which large data are first solved.
        **reading: How to read the data, as in `robust_mean`.

    Raises:
        IrstreamError: Also where, with `new_rows`, the table has shrunk or been replaced.

    Example:
        >>> import irstream, numpy as np
        >>> trusted, batch = np.random.default_rng(0).standard_normal((2, 10_000, 5))
        >>> batch[:300, 2] += 20
        >>> verdict = irstream.check(batch, irstream.fit_baseline(trusted))
        >>> verdict.status, verdict.findings[0].kind, verdict.findings[0].columns
        ('fail', 'contamination', ['2'])
    """
    options = ReadOptions(columns=columns, by=by, **reading)
    check_arguments(baseline, history, new_rows, min_rows)
    storage_options = options.storage_options
    request = Request.of(
        baseline=baseline,
        storage_options=storage_options,
        epsilon=epsilon,
        roles=roles,
        missing="keep",
        compared=True,
        seed=seed,
    )
    options = grouping(request, options)
    examination = Examination(request, with_defaults(levels), options, thorough=report is not None)
    runs = None if history is None else History(history, storage_options)
    if report is not None:
        protect([data, baseline], report, storage_options)
    run = _Run(examination, runs, report)
    if runs is None or not new_rows:
        rows = open_rows(data, options)
        verdict = run.on(rows, list(unwritten_chunks(rows, examination.levels["missing"])))
        assert verdict is not None
        return verdict
    while True:
        # The watermark comes first: another run's could otherwise lie beyond the rows that this one has seen.
        watermark, fewest = runs.watermark(), min_rows or _FEWEST_NEW_ROWS
        new = appended(data, options, watermark, fewest)
        if new.mark is None:
            verdict = Verdict(waiting(new, fewest), new.findings, None, new.start, 0)
            # The report of the last real check says more.
            if report is not None and not storage.exists(report, storage_options):
                page = render(Entry.of(new.rows.name, verdict), None, runs.recent())
                storage.write_file(report, page, storage_options)
            return verdict
        if stored := run.on(new.rows, new.findings, new.start, new.mark):
            return stored


def check_arguments(baseline: Any, history: Location | None, new_rows: bool, min_rows: Any) -> None:
    """Refuse arguments of `check` that do not go together."""
    if baseline is None and history is None:
        raise InputError("A check needs --history DIR, to learn from past runs, or --baseline FILE.")
    if new_rows and history is None:
        raise InputError("--new-rows needs --history DIR, which remembers the rows that were checked.")
    if min_rows is not None and not new_rows:
        raise InputError("--min-rows says how many new rows to wait for. Add --new-rows, or leave it out.")
    if min_rows is not None and not (isinstance(min_rows, Integral) and int(min_rows) >= 1):
        raise InputError(f"--min-rows takes a whole number from 1 up, not {min_rows!r}.")


def grouping(request: Request, options: ReadOptions) -> ReadOptions:
    """The reading options, with the `by` column of a grouped baseline."""
    if options.by is not None and request.baseline and request.baseline.by is None:
        raise InputError(
            f"The baseline holds no groups. Make one with --by {options.by}, or leave --by out here."
        )
    return request.grouping(options)


@dataclass(frozen=True)
class _Run:
    """One call of `check`, with where its results go."""

    examination: Examination
    history: History | None
    report: Location | None

    def on(
        self, rows: Rows, known: list[Finding], first: int = 0, mark: Mark | None = None
    ) -> Verdict | None:
        """Examine rows, of which some findings are `known`. Then write the report, and then the history.

        In this order, a failure leaves the rows to the next run, and no verdict goes unseen. None if another
        run has stored a result for these rows first.
        """
        history, time, number = self.history, entry.now(), None
        examination, grouped = self.examination, self.examination.options.by is not None
        if history is None or examination.request.baseline is not None:
            outcome = against_baseline(examination, rows) if grouped else Outcome(*examination.of(rows))
        else:
            teachers, moment = _teachers(history, time.timestamp(), first if mark else None)
            lessons = [run.lessons[WHOLE_TABLE] for run in teachers if WHOLE_TABLE in run.lessons]
            outcome, number = examine(examination, rows, lessons, moment), moment.number
            outcome = against_history(examination, rows, outcome, teachers, moment) if grouped else outcome
        past = history.recent() if history and self.report is not None else []
        warnings = history.warnings if history else []
        if number is not None and outcome.lesson is None:
            warnings = [*warnings, f"This run teaches nothing: that takes {FEWEST_ROWS} good rows or more."]
        against = "the baseline" if number is None else "past runs"
        verdict = _verdict(
            rows, first, outcome._replace(findings=outcome.findings + known), mark is not None, against
        )
        verdict = replace(verdict, warnings=(*verdict.warnings, *warnings))
        ranges = outcome.evidence.movement.ranges(rows.size) if outcome.evidence and history else {}
        taught = {WHOLE_TABLE: outcome.lesson} if outcome.lesson else {}
        if outcome.groups:
            ranges, taught = outcome.groups.ranges, taught | outcome.groups.lessons
        run = Entry(time, rows.name, verdict.to_dict(), mark, ranges, number, taught)
        if (report := self.report) is not None:
            page = partial(render, run, outcome.evidence, [*past, run] if history else [])
            options = self.examination.options.storage_options
            observer().stage("report", lambda: storage.write_file(report, page(), options))
        return verdict if history is None or observer().stage("history", partial(history.add, run)) else None


def _teachers(history: History, time: float, first_new_row: int | None) -> tuple[list[Entry], Moment]:
    """The runs to learn from, and this run's place in it."""
    teachers, last = history.teachers(time), history.last()
    number = max((run.number + 1 for run in [*teachers, last] if run and run.number is not None), default=0)
    pause = max(time - last.time.timestamp(), 0.0) if last and first_new_row else 0.0
    return teachers, Moment(number, time, pause, backlog=first_new_row == 0)


def _verdict(rows: Rows, first: int, outcome: Outcome, new: bool, against: str) -> Verdict:
    findings = sorted(
        outcome.findings,
        key=lambda found: (found.level != "fail", list(DEFAULTS).index(found.kind), -found.value),
    )
    estimate = outcome.evidence.movement.estimate if outcome.evidence else None
    checked = count_of_rows(rows.size, "new" * new)
    warnings = estimate.warnings if estimate else rows.warnings
    if findings:
        kinds = list(dict.fromkeys(finding.kind for finding in findings))
        result = "failed" if findings[0].level == "fail" else "warns"
        more = f" (also found: {', '.join(kinds[1:])})" if kinds[1:] else ""
        summary = f"The check of {checked} {result}: {_headline(findings[0])}{more}."
    else:
        summary = f"The check of {checked} passed: nothing differs from {against} enough to matter."
    if outcome.note:
        summary = f"{summary if findings else f'The check of {checked} passed.'} {outcome.note}"
    if groups := outcome.groups:
        warnings = (*rows.warnings, *groups.notes)
        return Verdict(summary, findings, None, first, rows.size, warnings, groups.by, groups.lines)
    return Verdict(summary, findings, estimate, first, rows.size, warnings)


def _headline(finding: Finding) -> str:
    """The first sentence of a message, as a clause."""
    text = first_sentence(finding.message)
    return text[0].lower() + text[1:]
