"""From each group's findings to the table's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from irstream.checking.groups.group import Examined
from irstream.checking.levels import LEVELS, SHARES, Levels
from irstream.checking.verdict import Finding
from irstream.table.labels import groups_named


def standing(groups: Mapping[str, Examined], levels: Mapping[str, Levels]) -> dict[str, list[Finding]]:
    """Each group's findings. Slight ones count where those of their kind reach a level of the whole table."""
    rows, shares = sum(group.rows for group in groups.values()), defaultdict[str, float](float)
    for group in groups.values():
        for kind in SHARES:
            worst = max(
                (found.value for found in group.findings + group.slight if found.kind == kind), default=0
            )
            shares[kind] += worst * group.rows / rows
    reached = {kind: levels[kind].reached(share) for kind, share in shares.items()}
    return {
        name: group.findings
        + [
            replace(found, level=min(found.level, level, key=LEVELS.index))
            for found in group.slight
            if (level := reached[found.kind])
        ]
        for name, group in groups.items()
    }


def joined(by: str, findings: Mapping[str, list[Finding]]) -> list[Finding]:
    """One finding for the groups in which the same column has the same kind of fault, told of the worst."""
    named = [(name, found) for name, own in findings.items() for found in own]
    causes = defaultdict[tuple[str, ...], dict[str, Finding]](dict)
    for name, found in sorted(named, key=lambda item: (item[1].level != "fail", -item[1].value)):
        causes[found.kind, *found.columns[:1]].setdefault(name, found)
    return [_of_cause(by, cause) for cause in causes.values()]


def _of_cause(by: str, cause: dict[str, Finding]) -> Finding:
    (name, *others), worst = cause, next(iter(cause.values()))
    message = f"In {groups_named(by, [name])}, {worst.message[0].lower()}{worst.message[1:]}"
    if others:
        message += f" Likewise in {groups_named(by, others)}."
    columns = dict.fromkeys(column for found in cause.values() for column in found.columns)
    return replace(worst, columns=list(columns), message=message, groups=list(cause))
