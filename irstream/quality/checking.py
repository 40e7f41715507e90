"""`check`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from irstream.estimator.baseline import Baseline
from irstream.estimator.mean import robust_mean
from irstream.quality.levels import with_defaults
from irstream.quality.verdict import Finding, Verdict
from irstream.storage import Location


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
    """Compare a batch with a baseline."""
    estimate = robust_mean(data, epsilon, baseline=baseline, columns=columns, seed=seed, **reading)
    share = estimate.flagged_rows / estimate.rows
    level, message = (
        with_defaults(levels)["contamination"].reached(share),
        f"{share:.1%} of the rows are bad.",
    )
    findings = [Finding("contamination", level, [], message, share)] if level else []
    return Verdict(message, findings, estimate, 0, estimate.rows + estimate.skipped_rows)
