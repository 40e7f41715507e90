"""A baseline: what good rows look like, kept as one versioned JSON file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from irstream import documents
from irstream.arrays import Floats, squared_norms
from irstream.model.covariance import checked_covariance
from irstream.model.profile import Profile
from irstream.model.tails import spectral_noise
from irstream.model.units import whitened
from irstream.model.variation import Variation
from irstream.storage import Location, StorageOptions, read_file, redact, write_file

VERSION = 2
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
TAIL_SHARES = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_BY_COLUMN = ("mean", "missing_shares", "kurtosis", "quantiles")


@dataclass(frozen=True, eq=False)
class Baseline:
    """The summary of a trusted batch. It holds no row. Make one with `fit_baseline` or `Baseline.load`.

    Attributes:
        columns: The columns' names.
        mean: The trusted rows' mean.
        covariance: Their covariance (Σ in the paper).
        rows: How many complete rows the batch had.
        epsilon: The share of them that were trimmed as gross errors.
        warnings: What the user should know about the fit. They are not saved.
        left_out: The reason for each column of the batch that was not used. It is not saved either.
    """

    columns: tuple[str, ...]
    mean: Floats = field(repr=False)
    covariance: Floats = field(repr=False)
    rows: int
    epsilon: float
    named: bool = field(repr=False)
    missing_shares: Floats = field(repr=False)
    kurtosis: Floats = field(repr=False)
    quantiles: Floats = field(repr=False)  # for each column, at `QUANTILES`
    tail: Floats = field(repr=False)  # the `distances` that `TAIL_SHARES` of the rows exceed
    profile: Profile = field(repr=False)
    empty_columns: tuple[str, ...] = field(repr=False)  # without a value, or excluded, so not new in a batch
    chosen: bool = field(repr=False)  # whether the user chose the columns, so that a batch may have others
    warnings: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict, repr=False)
    variation: Variation | None = field(default=None, repr=False)  # version 1 has none

    def save(self, path: Location, storage_options: StorageOptions = None) -> None:
        """Write the baseline to a path or URL, whole or not at all."""
        content = {name: getattr(self, name).tolist() for name in (*_BY_COLUMN, "covariance", "tail")}
        head = {
            "columns": list(self.columns),
            "named": self.named,
            "rows": self.rows,
            "epsilon": self.epsilon,
            "empty_columns": list(self.empty_columns),
            "chosen": self.chosen,
            "variation": self.variation and self.variation.to_json(),
        }
        document = {**head, "profile": self.profile._asdict(), **content}
        write_file(path, documents.encode("baseline", VERSION, document), storage_options)

    @classmethod
    def load(cls, path: Location, storage_options: StorageOptions = None) -> Baseline:
        """Read a saved baseline. A file that is damaged, or newer than this release, is refused as such."""
        remedy = "Make a new one with `irstream baseline`."
        return documents.decode(
            read_file(path, storage_options), "baseline", VERSION, _build, redact(path), remedy
        )


def distances(values: Floats, mean: Floats, covariance: Floats) -> Floats:
    """Rows' squared whitened distances from the mean, which are 1 on average under the covariance."""
    frame, target = whitened(mean, covariance)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = squared_norms(frame.points(values.astype(float, copy=False)))
    return np.fmin(squares / max(target.trace(), 1.0), 1e300)


def covariance_noise(baseline: Baseline, rows: float, rank: float | None = None) -> float:
    """How far the covariance of so many good rows strays from the baseline's, in its worst direction."""
    variance = (1 / rows + 1 / baseline.rows) * baseline.profile.noise_factor
    return max(spectral_noise(rank or len(baseline.columns), variance), baseline.profile.noise_floor)


def restrict(baseline: Baseline, positions: Sequence[int]) -> Baseline:
    """The baseline of only these of its columns, in this order."""
    chosen = list(positions)
    if chosen == list(range(len(baseline.columns))):
        return baseline
    profile, widening = baseline.profile, len(baseline.columns) / len(chosen)
    if widening > 1:  # at worst, the columns left hold all of a row's distance, and tie in any number of rows
        profile = profile._replace(far_distance=profile.far_distance * widening, copy_share=1.0)
    return replace(
        baseline,
        columns=tuple(baseline.columns[position] for position in chosen),
        covariance=baseline.covariance[np.ix_(chosen, chosen)],
        tail=baseline.tail * widening,
        profile=profile,
        variation=baseline.variation and baseline.variation.take(chosen),
        **{name: getattr(baseline, name)[chosen] for name in _BY_COLUMN},
    )


def _build(content: dict[str, Any]) -> Baseline:
    columns, rows = content["columns"], content["rows"]
    if not (isinstance(columns, list) and columns and all(isinstance(name, str) for name in columns)):
        raise ValueError("columns")
    arrays: dict[str, Any] = {name: np.array(content[name], dtype=float) for name in (*_BY_COLUMN, "tail")}
    shapes = {"quantiles": (len(columns), len(QUANTILES)), "tail": (len(TAIL_SHARES),)}
    for name, array in arrays.items():
        if array.shape != shapes.get(name, (len(columns),)) or not np.isfinite(array).all():
            raise ValueError(name)
    profile = Profile(**{name: float(value) for name, value in content["profile"].items()})
    if not all(0 < value < np.inf for value in profile):
        raise ValueError("profile")
    if type(rows) is not int or rows < 1 or not 0 <= content["epsilon"] < 1:
        raise ValueError("rows or epsilon")
    return Baseline(
        columns=tuple(columns),
        covariance=checked_covariance(content["covariance"], len(columns)),
        rows=rows,
        epsilon=float(content["epsilon"]),
        named=bool(content["named"]),
        profile=profile,
        empty_columns=tuple(map(str, content["empty_columns"])),
        chosen=bool(content["chosen"]),
        variation=Variation.from_json(content["variation"], len(columns))
        if content.get("variation")
        else None,
        **arrays,
    )
