"""The true mean of a large table in which some rows are wrong, and which rows those are."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from irstream.errors import IrstreamError

if TYPE_CHECKING:
    from irstream.estimator.baseline import Baseline
    from irstream.estimator.groups import robust_mean_by
    from irstream.estimator.mean import robust_mean
    from irstream.estimator.median import geometric_median
    from irstream.estimator.result import Estimate
    from irstream.estimator.trusted import fit_baseline
    from irstream.quality.checking import check
    from irstream.quality.cleaning import Cleaned, clean
    from irstream.quality.verdict import Finding, Verdict

__version__ = "0.1.0"
__all__ = [
    "Baseline",
    "Cleaned",
    "Estimate",
    "Finding",
    "IrstreamError",
    "Verdict",
    "check",
    "clean",
    "fit_baseline",
    "geometric_median",
    "robust_mean",
    "robust_mean_by",
]

# Each name is imported on first use, so that `irstream --help` waits for none of the numerical libraries.
_HOMES = {
    "Baseline": "estimator.baseline",
    "Cleaned": "quality.cleaning",
    "Estimate": "estimator.result",
    "Finding": "quality.verdict",
    "Verdict": "quality.verdict",
    "check": "quality.checking",
    "clean": "quality.cleaning",
    "fit_baseline": "estimator.trusted",
    "geometric_median": "estimator.median",
    "robust_mean": "estimator.mean",
    "robust_mean_by": "estimator.groups",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'irstream' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"irstream.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
