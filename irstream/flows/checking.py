"""The scheduled data-quality check."""

from typing import Any

from prefect import get_client
from prefect.client.schemas.objects import FlowRunPolicy
from prefect.events import emit_event
from prefect.runtime import flow_run
from prefect.states import Failed

import irstream
from irstream.checking.verdict import Verdict
from irstream.errors import IrstreamError
from irstream.flows.artifacts import publish
from irstream.flows.declaring import Address, declare
from irstream.flows.stages import library_options, running
from irstream.present import summaries
from irstream.storage import absolute, redact
from irstream.storage.destination import check_destination
from irstream.text.safety import printable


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
    baseline: Address,
    *,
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
    """Compare a batch with a baseline. A batch that fails ends the run in the failed state CheckFailed.

    Every run that checks rows emits the event `irstream.check.pass`, `.warn` or `.fail`.

    Args:
        data: The path or URL of the data.
        baseline: The path or URL of the baseline.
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
    keywords = library_options(options)
    if report is not None:
        check_destination(report, [data, baseline], keywords["storage_options"])
    with running(scheduler, workers, checkpoint):
        verdict = irstream.check(
            data, baseline, levels=levels, history=history, new_rows=new_rows, report=report, **keywords
        )
    if verdict.rows or verdict.findings:  # a run that only waits for rows must not clear an alarm
        payload = {key: value for key, value in verdict.to_dict().items() if key != "estimate"}
        source = {"prefect.resource.id": f"irstream.data.{redact(absolute(data))}"[:500]}
        emit_event(f"irstream.check.{verdict.status}", source, payload=payload)
    publish("check", data, summaries.of_verdict(verdict))
    if summaries.fails(verdict, strict):
        _cancel_retries()
        # Returned, since raising would put a traceback in the log of a run in which nothing broke.
        failure = CheckFailed(verdict)
        return Failed(name="CheckFailed", message=str(failure), data=failure)
    return verdict


def _cancel_retries() -> None:
    """Prefect retries any failed state, and a retry would find no new rows left, and so would pass."""
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, empirical_policy=FlowRunPolicy(retries=0))
