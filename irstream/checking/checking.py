"""`check`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from irstream import storage
from irstream.checking.appended import appended, waiting
from irstream.checking.examination import Evidence, Examination
from irstream.checking.findings.unwritten import unwritten_chunks
from irstream.checking.history import Entry, History, Mark
from irstream.checking.levels import DEFAULTS, with_defaults
from irstream.checking.report import TREND_RUNS, render
from irstream.checking.verdict import Finding, Verdict
from irstream.errors import InputError
from irstream.estimate.request import Request, as_baseline
from irstream.formats.opening import open_rows
from irstream.model.baseline import Baseline
from irstream.observer import observer
from irstream.storage import Location, StorageOptions
from irstream.storage.destination import protect
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import count_of_rows

_FEWEST_NEW_ROWS = 1000


def check(
    data: Any,
    baseline: Baseline | Location,
    *,
    epsilon: float | str = "auto",
    levels: Mapping[str, Sequence[float | None]] | None = None,
    history: Location | None = None,
    new_rows: bool = False,
    min_rows: int | None = None,
    report: Location | None = None,
    columns: Sequence[str | int] | None = None,
    seed: int = 0,
    **reading: Any,
) -> Verdict:
    """Compare a batch with a baseline: are some rows bad, have all rows moved, is anything missing?

    A difference is reported only if it reaches a level and is beyond chance, so neither a small batch nor a
    huge one raises false alarms. A batch that fails is a result, not an error.

    Args:
        data: Anything that `robust_mean` reads.
        baseline: A `Baseline` of trusted rows, or the path of one.
        epsilon: As in `robust_mean`. A number is the most that may be flagged.
        levels: `(warn, fail)` for any of "contamination" and "missing" (shares of rows), "drift" (standard
            deviations), "spread" (a factor) and "schema" (columns). None in either place means never.
        history: A folder or URL in which to keep one JSON file a run.
        new_rows: Check only the rows that were appended since the last run in `history`.
        min_rows: With `new_rows`, fewer than this wait for the next run. By default 1,000.
        report: The path or URL of an HTML page to write.
        columns: The names or positions of the columns to check. By default, the baseline's.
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
    options = ReadOptions(columns=columns, **reading)
    check_arguments(options, history, new_rows, min_rows)
    storage_options = options.storage_options
    request = Request.of(baseline=as_baseline(baseline, storage_options), epsilon=epsilon, seed=seed)
    examination = Examination(request, with_defaults(levels), options, thorough=report is not None)
    runs = None if history is None else History(history, storage_options)
    if report is not None:
        protect([data, baseline], report, storage_options)
    publish = partial(_publish, runs, report, storage_options)
    if runs is None or not new_rows:
        rows = open_rows(data, options)
        findings, evidence = examination.of(rows)
        findings += unwritten_chunks(rows, examination.levels["missing"])
        verdict = publish(rows.name, _verdict(rows, 0, findings, evidence), evidence, None)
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
                page = render(Entry.now(new.rows.name, verdict, None), None, runs.recent(TREND_RUNS)[0])
                storage.write_file(report, page, storage_options)
            return verdict
        findings, evidence = examination.of(new.rows)
        verdict = _verdict(new.rows, new.start, findings + new.findings, evidence, "new")
        if stored := publish(new.rows.name, verdict, evidence, new.mark):
            return stored


def check_arguments(options: ReadOptions, history: Location | None, new_rows: bool, min_rows: Any) -> None:
    """Refuse arguments of `check` that do not go together."""
    if options.by is not None:
        raise InputError("check compares one population with its baseline. Check each group on its own.")
    if new_rows and history is None:
        raise InputError("--new-rows needs --history DIR, which remembers the rows that were checked.")
    if min_rows is not None and not new_rows:
        raise InputError("--min-rows says how many new rows to wait for. Add --new-rows, or leave it out.")
    if min_rows is not None and not (isinstance(min_rows, Integral) and int(min_rows) >= 1):
        raise InputError(f"--min-rows takes a whole number from 1 up, not {min_rows!r}.")


def _verdict(
    rows: Rows, first: int, findings: list[Finding], evidence: Evidence | None, adjective: str = ""
) -> Verdict:
    findings = sorted(
        findings, key=lambda finding: (finding.level != "fail", list(DEFAULTS).index(finding.kind))
    )
    estimate, checked = evidence.movement.estimate if evidence else None, count_of_rows(rows.size, adjective)
    if findings:
        kinds = list(dict.fromkeys(finding.kind for finding in findings))
        outcome = "failed" if findings[0].level == "fail" else "warns"
        more = f" (also found: {', '.join(kinds[1:])})" if kinds[1:] else ""
        summary = f"The check of {checked} {outcome}: {_headline(findings[0])}{more}."
    else:
        summary = f"The check of {checked} passed: nothing differs from the baseline enough to matter."
    return Verdict(
        summary, findings, estimate, first, rows.size, estimate.warnings if estimate else rows.warnings
    )


def _headline(finding: Finding) -> str:
    """The first sentence of a message, as a clause. A full stop within a quoted name does not end it."""
    sentence = re.match(r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\.(?=\d)|[^.])*""", finding.message)
    text = sentence[0] if sentence else finding.message
    return text[0].lower() + text[1:]


def _publish(
    runs: History | None,
    report: Location | None,
    options: StorageOptions,
    source: str,
    verdict: Verdict,
    evidence: Evidence | None,
    mark: Mark | None,
) -> Verdict | None:
    """Write the report, then the history. None if another run has stored a result for these rows first.

    In this order, a failure leaves the rows to the next run, and no verdict goes unseen.
    """
    past, warnings = runs.recent(TREND_RUNS) if runs and report is not None else ([], [])
    verdict = replace(verdict, warnings=(*verdict.warnings, *warnings))
    run = Entry.now(source, verdict, mark)
    if report is not None:
        page = partial(render, run, evidence, [*past, run] if runs else [])
        observer().stage("report", lambda: storage.write_file(report, page(), options))
    return verdict if runs is None or observer().stage("history", partial(runs.add, run)) else None
