"""Judge each row among those of its group."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from irstream.cleaning.judging import split_rows
from irstream.errors import InputError
from irstream.estimate.group import estimate_group
from irstream.estimate.grouped import MOST_MODELS, Groups
from irstream.estimate.request import Request
from irstream.estimate.result import row_judge_of
from irstream.formats.split import Split
from irstream.model.chance import among_groups
from irstream.model.judge import RowJudge
from irstream.storage.drafts import Draft
from irstream.table.labels import groups_named, with_names
from irstream.table.rows import Rows

_MOST_WARNED = 5  # groups whose warnings are given in full


class _Fitted(NamedTuple):
    """A group with no row to use has no judge."""

    judge: RowJudge | None
    rows: int
    warnings: str


def split_groups(
    rows: Rows, request: Request, by: str, draft: Draft
) -> tuple[Split, list[dict[str, Any]], tuple[str, ...]]:
    """The split, what became of each group, and the warnings."""
    request, rows = request.bind(with_names(rows))
    found = Groups(rows, MOST_MODELS)
    groups = found.map(partial(_fit, request, len(found.sizes)))
    judges = {name: group.judge for name, group in groups.items() if group.judge}
    if not judges:
        raise InputError(f"No group has a row to use. {next(iter(groups.values())).warnings}")
    split, tally = split_rows(rows, judges, draft)
    if request.settings.missing == "error" and (gappy := list(+tally.skipped)):
        raise InputError(
            f"Rows of {groups_named(by, gappy)} lack a value. Let such rows be used or skipped, with "
            'missing="keep" or "skip".'
        )
    lines = [
        {
            "group": name,
            "rows": own.rows,
            "flagged_rows": tally.flagged[name],
            "skipped_rows": tally.skipped[name],
        }
        for name, own in groups.items()
    ]
    warned = [name for name, group in groups.items() if group.warnings]
    warnings = [f"In {groups_named(by, [name])}: {groups[name].warnings}" for name in warned[:_MOST_WARNED]]
    if rest := warned[_MOST_WARNED:]:
        warnings.append(f"There are also warnings for {groups_named(by, rest)}. estimate --by lists them.")
    return split, lines, (*rows.warnings, *warnings)


def _fit(request: Request, count: int, name: str, rows: Rows) -> _Fitted:
    with among_groups(count):
        group, estimate = estimate_group(request, name, rows)
    return _Fitted(row_judge_of(estimate) if estimate else None, rows.size, group.warnings)
