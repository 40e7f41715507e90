"""What a flow remembers of earlier attempts, when it or any run above it is retried.

Prefect runs a subflow anew when its parent is retried, perhaps on another machine, and irstream's flows
store no result. So a run leaves a note in a label of its own, and a tag by which its successor finds it.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterTags
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.context import FlowRunContext, TaskRunContext
from prefect.exceptions import ObjectNotFound

from irstream.documents import short_hash

_LABEL = "irstream.note"


class Attempt:
    """The current flow run's work on one subject, such as a history or a pair of outputs."""

    def __init__(self, *subject: str) -> None:
        runs = list(_lineage())
        self._run = runs[0]
        self._counts = {str(run.id): run.run_count for run in runs}
        if task := TaskRunContext.get():  # a task that calls the flow has retries of its own
            self._counts[str(task.task_run.id)] = task.task_run.run_count
        name = json.dumps([str(runs[-1].id), *subject])
        self._tag = f"irstream-{short_hash(name)}"

    def recall(self) -> Any:
        """The last note on the subject if an earlier attempt left it, or else None."""
        if max(self._counts.values()) <= 1:
            return None
        tagged = FlowRunFilter(tags=FlowRunFilterTags(all_=[self._tag]))
        with get_client(sync_client=True) as client:
            runs = client.read_flow_runs(flow_run_filter=tagged, sort=FlowRunSort.START_TIME_DESC, limit=1)
        if not runs:
            return None
        note = json.loads(str(runs[0].labels[_LABEL]))
        retried = any(self._counts.get(run, 0) > count for run, count in note["counts"].items())
        return note["content"] if retried else None

    def note(self, content: Any) -> None:
        """Leave something in JSON types for the next attempt."""
        label = json.dumps({"counts": self._counts, "content": content})
        with get_client(sync_client=True) as client:
            client.update_flow_run_labels(self._run.id, {_LABEL: label})
            client.update_flow_run(self._run.id, tags={*self._run.tags, self._tag})


def _lineage() -> Iterator[FlowRun]:
    """The current flow run, its parent, and so on up, as the server knows them now."""
    context = FlowRunContext.get()
    assert context is not None
    assert context.flow_run is not None
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(context.flow_run.id)
        yield run
        while run.parent_task_run_id:
            try:
                parent = client.read_task_run(run.parent_task_run_id).flow_run_id
                if parent is None:
                    return
                run = client.read_flow_run(parent)
            except ObjectNotFound:  # a run that was deleted cannot be retried
                return
            yield run
