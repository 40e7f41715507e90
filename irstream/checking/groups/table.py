"""The examination of all groups of a table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from irstream.checking.entry import Entry, Ranges, lesson_key, range_key
from irstream.checking.examination import Examination
from irstream.checking.findings import schema
from irstream.checking.groups.group import Examined, Examiner
from irstream.checking.groups.joining import joined, standing
from irstream.checking.groups.presence import Known, changes
from irstream.checking.learning import Lesson, Moment
from irstream.checking.learning.lesson import FEWEST_ROWS
from irstream.checking.levels import LEVELS
from irstream.checking.unaided import Grouped, Outcome
from irstream.checking.verdict import Finding, status_of
from irstream.estimate.grouped import MOST_MODELS, Groups
from irstream.table.labels import with_names
from irstream.table.rows import Rows


def against_baseline(examination: Examination, rows: Rows) -> Outcome:
    """Hold each group to its own part of a grouped baseline."""
    fitted, chosen = examination.request.baseline, examination.options.columns is not None
    assert fitted is not None
    request = replace(examination.request.with_roles_of(rows), baseline=None)
    shared, baseline, findings = schema.compare(rows, fitted, examination.levels["schema"], chosen)
    if baseline is None:
        return Outcome(findings, None)
    # A group must not be refused for the role of a column that only the table has.
    roles = {name: role for name, role in request.settings.roles.items() if name in shared.columns}
    request = replace(request, settings=replace(request.settings, roles=roles))
    groups = Groups(with_names(shared), MOST_MODELS)
    examiner = Examiner(replace(examination, request=request), len(groups.sizes), baseline, {}, None)
    known = Known({name: group.rows for name, group in fitted.groups.items()}, list(fitted.groups))
    return _outcome(Outcome(findings, None), groups, examiner, known, firm=False)


def against_history(
    examination: Examination, rows: Rows, whole: Outcome, teachers: Sequence[Entry], moment: Moment
) -> Outcome:
    """Hold each group to its own past. The outcome for the `whole` table serves the groups that have none."""
    if whole.evidence is None:
        return whole
    by, groups = examination.options.by, Groups(with_names(rows), MOST_MODELS)
    lessons = {name: _lessons(teachers, by, name) for name in groups.sizes}
    examiner = Examiner(examination, len(groups.sizes), whole.evidence.batch.baseline, lessons, moment)
    past = [run.verdict["groups"] for run in teachers if run.verdict.get("by") == by]
    known = Known.of_runs([{line["group"]: line["rows"] for line in lines if line["rows"]} for lines in past])
    # Where most rows are in groups that cannot teach, only the table as a whole shows that they have changed.
    untaught = sum(size for size in groups.sizes.values() if size < FEWEST_ROWS) > rows.size / 2
    findings = [found for found in whole.findings if untaught or found.kind in ("schema", "volume")]
    return _outcome(whole._replace(findings=findings), groups, examiner, known, firm=not whole.note)


def _lessons(teachers: Sequence[Entry], by: str, name: str) -> list[Lesson]:
    """An accepted run is a new beginning only for the groups in which it found something."""
    key = lesson_key(by, name)
    return [
        replace(lesson, accepted=lesson.accepted and name in run.changed_groups)
        for run in teachers
        if (lesson := run.lessons.get(key))
    ]


def _outcome(table: Outcome, groups: Groups, examiner: Examiner, known: Known, firm: bool) -> Outcome:
    examination = examiner.examination
    by, examined = examination.options.by, groups.map(examiner)
    own = standing(examined, examination.levels)
    news = list(changes(by, groups.sizes, known, examination.levels["schema"], firm))
    findings = joined(by, own) + [found for found in news if isinstance(found, Finding)]
    for found in findings:
        for name in found.groups if found.kind == "schema" else ():
            own.setdefault(name, []).append(found)
    lines = sorted(
        (_line(name, found, examined.get(name)) for name, found in own.items()),
        key=lambda line: (-LEVELS.index(line["status"]), -line["flagged_rows"] / max(line["rows"], 1)),
    )
    shown = next(line["group"] for line in lines if line["rows"])
    evidence = groups.map(examiner.evidence, [shown])[shown] if examination.thorough else None
    lessons = {lesson_key(by, name): group.lesson for name, group in examined.items() if group.lesson}
    notes = [note for note in news if isinstance(note, str)]
    grouped = Grouped(by, lines, lessons, _ranges(examined), notes)
    return table._replace(findings=findings + table.findings, evidence=evidence, groups=grouped)


def _line(name: str, findings: list[Finding], group: Examined | None) -> dict[str, Any]:
    rows, flagged = (group.rows, group.flagged_rows) if group else (0, 0)
    return {"group": name, "status": status_of(findings), "rows": rows, "flagged_rows": flagged}


def _ranges(groups: Mapping[str, Examined]) -> Ranges:
    ranges: Ranges = defaultdict(dict)
    for name, group in groups.items():
        for kind, columns in group.ranges.items():
            ranges[kind] |= {range_key(column, name): figures for column, figures in columns.items()}
    return dict(ranges)
