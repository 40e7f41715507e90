"""The scheduled data-quality check."""

import logging
from dataclasses import asdict
from typing import Any

from prefect import State, get_client, get_run_logger
from prefect.client.schemas.objects import FlowRunPolicy
from prefect.events import emit_event
from prefect.runtime import flow_run
from prefect.states import Failed

import irstream
from irstream.checking.verdict import Finding, Verdict
from irstream.errors import IrstreamError
from irstream.flows.artifacts import publish
from irstream.flows.attempts import Attempt
from irstream.flows.declaring import Address, declare
from irstream.flows.stages import library_options, running
from irstream.present import summaries
from irstream.storage import absolute, redact
from irstream.storage.destination import check_destination
from irstream.text.safety import printable

_NOTED_NAMES = 20  # columns and groups of a finding that are kept for a retry, in a label
_LONGEST_ID = 500  # letters of the location in the resource id of an event


class CheckFailed(IrstreamError):
    """What a call of `check_flow` raises if the batch fails. `verdict` says why."""

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.verdict = verdict

    def __str__(self) -> str:
        return printable(self.verdict.summary)


@declare("irstream-check")
def check_flow(
    data: Address,
    baseline: Address | None = None,
    *,
    by: str | None = None,
    levels: dict[str, list[float | None]] | None = None,
    strict: bool = False,
    history: Address | None = None,
    new_rows: bool = False,
    report: Address | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    checkpoint: Address | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Compare a batch with past runs or a baseline. One that fails ends the run in the state CheckFailed.

    Every run that checks rows emits the event `irstream.check.pass`, `.warn` or `.fail`. With `new_rows`,
    a failure stands when this run, or one above it, is retried.

    Args:
        data: The path or URL of the data.
        baseline: The path or URL of the baseline. Without one, the check learns from `history`.
        by: A column, to check each of its groups apart. By default, a grouped baseline's.
        levels: The warn and the fail level for any kind of finding.
        strict: Fail the run on a warning too.
        history: A folder in which to keep one JSON file a run.
        new_rows: Check only the rows that were appended since the last run in the history.
        report: Where to write an HTML page.
        scheduler: The address of the Dask cluster to join.
        workers: Without a scheduler, how many worker processes to start.
        checkpoint: The folder from which a retry resumes. By default, one in Prefect's home.
        options: Further keywords of `check`, such as `columns` or `min_rows`.

    Returns:
        The `Verdict`.

    Raises:
        CheckFailed: If the batch fails.
    """
    keywords = library_options({"by": by, **(options or {})})
    if report is not None:
        check_destination(report, [data, baseline], keywords["storage_options"])
    # A check of new rows moves the watermark past them, so a retry would find none, and would pass.
    attempt = Attempt("check", absolute(history)) if new_rows and history is not None else None
    if attempt and (earlier := attempt.recall()):
        attempt.note(earlier)
        get_run_logger().info("These rows failed in an earlier attempt of this run, and stay failed.")
        verdict = Verdict(**earlier | {"findings": [Finding(**found) for found in earlier["findings"]]})
        publish("check", data, summaries.of_verdict(verdict))
        return _failed(verdict)
    with running(scheduler, workers, checkpoint):
        verdict = irstream.check(
            data, baseline, levels=levels, history=history, new_rows=new_rows, report=report, **keywords
        )
        if attempt and summaries.fails(verdict, strict):
            attempt.note(_in_brief(verdict))
    if verdict.rows or verdict.findings:  # a run that only waits for rows must not clear an alarm
        payload = {
            key: value for key, value in verdict.to_dict().items() if key not in ("estimate", "groups")
        }
        source = {"prefect.resource.id": f"irstream.data.{redact(absolute(data))}"[:_LONGEST_ID]}
        emit_event(f"irstream.check.{verdict.status}", source, payload=payload)
    publish("check", data, summaries.of_verdict(verdict))
    return _failed(verdict) if summaries.fails(verdict, strict) else verdict


def _in_brief(verdict: Verdict) -> dict[str, Any]:
    """The arguments of a `Verdict` that is small enough for a label."""
    findings = [
        asdict(found) | {"columns": found.columns[:_NOTED_NAMES], "groups": found.groups[:_NOTED_NAMES]}
        for found in verdict.findings
    ]
    rows = {"first_row": verdict.first_row, "rows": verdict.rows}
    return {"summary": verdict.summary, "findings": findings, "estimate": None, **rows}


def _failed(verdict: Verdict) -> State[Any]:
    """The final state. Prefect would retry it like any failure, to no purpose."""
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, empirical_policy=FlowRunPolicy(retries=0))
    failure = CheckFailed(verdict)
    return Failed(name="CheckFailed", message=str(failure), data=failure)


def _without_traceback(record: logging.LogRecord) -> bool:
    """Prefect logs a failed check as a crash, in a served run and in any run above it. Nothing broke."""
    if not (record.exc_info and isinstance(record.exc_info[1], CheckFailed)):
        return True
    record.msg, record.args = "%s", (record.exc_info[1],)
    record.exc_info = record.exc_text = None
    return True


for _logger in ("prefect.engine", "prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)
