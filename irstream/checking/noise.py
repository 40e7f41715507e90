"""How much of a difference between a batch and its baseline can be chance."""

from __future__ import annotations

from statistics import NormalDist

from scipy.special import bdtrc

from irstream.model.chance import shared

# The chance that one kind of finding is raised on a clean batch. Five kinds stay within 1% together.
FALSE_ALARMS = 0.002


def allowed(chance: float = FALSE_ALARMS) -> float:
    """This batch's part of a check's chance of a false alarm. Every test takes its own from here."""
    return shared(chance)


def standard_errors(tests: int) -> float:
    """How many standard errors the largest of so many differences can reach by chance."""
    return NormalDist().inv_cdf(1 - allowed() / (2 * tests))


def more_frequent(
    count: int,
    rows: int,
    usual_share: float,
    baseline_rows: int,
    tests: int = 1,
    chance: float = FALSE_ALARMS,
) -> bool:
    """Whether `count` of `rows` is more than the baseline's share, which is itself only a count."""
    total = count + round(usual_share * baseline_rows)
    return count > 0 and bdtrc(count - 1, total, rows / (rows + baseline_rows)) < allowed(chance) / tests
