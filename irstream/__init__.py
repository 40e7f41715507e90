"""The true mean of a large table in which some rows are wrong, and which rows those are."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from irstream.errors import IrstreamError

if TYPE_CHECKING:
    from irstream.checking.accepting import accept
    from irstream.checking.checking import check
    from irstream.checking.verdict import Finding, Verdict
    from irstream.cleaning import Cleaned, clean
    from irstream.estimate.groups import robust_mean_by
    from irstream.estimate.mean import robust_mean
    from irstream.estimate.median import geometric_median
    from irstream.estimate.result import Estimate
    from irstream.estimate.trusted import fit_baseline
    from irstream.model.baseline import Baseline

__version__ = "0.1.0"
__all__ = [
    "Baseline",
    "Cleaned",
    "Estimate",
    "Finding",
    "IrstreamError",
    "Verdict",
    "accept",
    "check",
    "clean",
    "fit_baseline",
    "geometric_median",
    "robust_mean",
    "robust_mean_by",
]

# Each name is imported on first use, so that `irstream --help` waits for none of the numerical libraries.
_HOMES = {
    "Baseline": "model.baseline",
    "Cleaned": "cleaning",
    "Estimate": "estimate.result",
    "Finding": "checking.verdict",
    "Verdict": "checking.verdict",
    "accept": "checking.accepting",
    "check": "checking.checking",
    "clean": "cleaning",
    "fit_baseline": "estimate.trusted",
    "geometric_median": "estimate.median",
    "robust_mean": "estimate.mean",
    "robust_mean_by": "estimate.groups",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'irstream' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"irstream.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
