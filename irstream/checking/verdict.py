"""`Verdict` and `Finding`: the result of `check`."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from irstream.estimate.result import Estimate


@dataclass(frozen=True)
class Finding:
    """One way in which a batch differs from its baseline, or from past runs.

    Attributes:
        kind: "contamination", "drift", "spread", "missing", "schema" or "volume".
        level: "warn" or "fail".
        columns: The columns concerned, most to blame first.
        message: What was found, in plain words.
        value: Its size, in the unit of the kind's levels.
        groups: In a check by group, the labels of those concerned, as text and worst first.
    """

    kind: str
    level: str
    columns: list[str]
    message: str
    value: float
    groups: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The outcome of a check.

    Attributes:
        summary: The verdict in one sentence.
        findings: Those that warn or fail, failures first.
        estimate: The batch's robust mean and its rule for flagging rows. None if nothing could be estimated,
            and in a check by group.
        first_row: The position in the data of the first row that was checked.
        rows: How many rows were checked, complete or not. It is 0 while new rows wait.
        warnings: What else the user should know. They do not change the status.
        by: The column that holds each row's group, if there is one.
        groups: Each group's `group` (its label as text), `status`, `rows` and `flagged_rows`, worst first.
    """

    summary: str
    findings: list[Finding]
    estimate: Estimate | None = field(repr=False)
    first_row: int
    rows: int
    warnings: tuple[str, ...] = ()
    by: str | None = None
    groups: list[dict[str, Any]] = field(default_factory=list, repr=False)

    @property
    def status(self) -> str:
        """The worst level among the findings: "pass", "warn" or "fail"."""
        return status_of(self.findings)

    def to_dict(self) -> dict[str, Any]:
        """The verdict in JSON types, as `irstream check --json` prints it."""
        return {
            "status": self.status,
            "summary": self.summary,
            "findings": [asdict(finding) for finding in self.findings],
            "first_row": self.first_row,
            "rows": self.rows,
            "warnings": list(self.warnings),
            "estimate": self.estimate and self.estimate.to_dict(),
            "by": self.by,
            "groups": self.groups,
        }


def status_of(findings: list[Finding]) -> str:
    """The worst level among some findings."""
    levels = {finding.level for finding in findings}
    return "fail" if "fail" in levels else "warn" if levels else "pass"
