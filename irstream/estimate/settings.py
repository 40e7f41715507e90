"""The estimator's options, checked before any data are read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

from irstream.errors import InputError

BREAKDOWN = (5 - math.sqrt(5)) / 10  # the paper's guarantee holds for ε below this
_MOST_EPSILON = 0.49  # the good rows must be the majority


@dataclass(frozen=True)
class Settings:
    """The arguments of `robust_mean` that say how to estimate, as opposed to what to read."""

    epsilon: float | str = "auto"
    isotropic: bool = False
    scale: str = "auto"
    two_sided: bool = False
    solver: str = "dual"
    iterations: int | None = None
    tol: float | None = None
    missing: str = "auto"
    seed: int = 0
    roles: Mapping[str, str] = field(default_factory=dict)
    trusted: bool = False
    compared: bool = False  # the caller reports a change of all rows itself

    def __post_init__(self) -> None:
        epsilon = self.epsilon
        if not (epsilon in ("auto", "lepski") if isinstance(epsilon, str) else _between(epsilon, 0, 0.5)):
            raise InputError(
                f"epsilon is the share of bad rows, and {epsilon!r} is not one that can be handled. "
                'Give a number from 0 up to, but not including, 0.5 (0.05 means 5%), or "auto" or "lepski".'
            )
        _choose("scale", self.scale, "auto", "none")
        _choose("solver", self.solver, "dual", "sdp")
        _choose("missing", self.missing, "auto", "skip", "keep", "error")
        _choose("two_sided", self.two_sided, True, False)
        if self.iterations is not None:
            check_count("iterations", self.iterations)
        check_count("seed", self.seed)
        if self.tol is not None and not (_between(self.tol, 0, math.inf) and self.tol > 0):
            raise InputError(f"tol must be a positive number, such as 1e-3, or None; got {self.tol!r}.")

    @property
    def units(self) -> str:
        """How freely the model may choose its units: see `Prior`."""
        if self.scale == "none" or self.isotropic:
            return "common"
        if self.epsilon == 0 or self.iterations == 0:
            return "linear"
        return "limited" if self.epsilon == "lepski" else "robust"

    @property
    def most_trimmed(self) -> float:
        """The share of the rows that may be trimmed."""
        return _MOST_EPSILON if isinstance(self.epsilon, str) else float(self.epsilon)

    @property
    def paper_exact(self) -> bool:
        """Whether to run the paper's algorithm with nothing added."""
        return self.scale == "none" and not self.two_sided


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) < high


def _choose(name: str, value: object, *choices: object) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: object) -> None:
    """Refuse anything but a whole number from 0 up."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 0:
        raise InputError(f"{name} must be a whole number from 0 up; got {value!r}.")
