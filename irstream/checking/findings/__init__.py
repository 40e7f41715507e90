"""The findings, one a file. Those that `_FINDERS` does not list need no estimate, so are called by name."""

from __future__ import annotations

from irstream.checking.batch import Batch
from irstream.checking.causes import one_for_each_cause
from irstream.checking.findings import (
    bad_rows,
    displaced,
    drift,
    frozen,
    spread,
    thick_tail,
    turn,
    unconverged,
)
from irstream.checking.verdict import Finding

# Each is given the batch, and what those before it have found.
_FINDERS = (
    bad_rows.find,
    frozen.find,
    displaced.find,
    drift.find,
    turn.find,
    spread.find,
    thick_tail.find,
    unconverged.find,
)


def find_all(batch: Batch) -> list[Finding]:
    """All that follows from a batch's estimate."""
    findings: list[Finding] = []
    for find in _FINDERS:
        findings += find(batch, tuple(findings))
    return one_for_each_cause(findings)
