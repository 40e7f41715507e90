"""A baseline: what good rows look like, kept as one versioned JSON file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from irstream import documents
from irstream.arrays import Floats
from irstream.model.covariance import checked_covariance
from irstream.model.profile import Profile
from irstream.model.reference import Reference
from irstream.model.roles import MEASUREMENT, checked_roles
from irstream.model.shape import QUANTILES, Shape
from irstream.model.variation import Variation
from irstream.storage import Location, StorageOptions, read_file, redact, write_file

VERSION = 2
ROWS_PER_COLUMN, MUCH_TRIMMED = 10, 0.01  # fewer trusted rows, or a larger share trimmed, are worth a warning
_BY_COLUMN = ("mean", "missing_shares", "kurtosis", "quantiles")


@dataclass(frozen=True, eq=False)
class Baseline:
    """The summary of a trusted batch. It holds no row. Make one with `fit_baseline` or `Baseline.load`.

    Attributes:
        columns: The columns' names.
        mean: The trusted rows' mean.
        covariance: Their covariance (Σ in the paper).
        rows: How many rows of the batch were used.
        epsilon: The share of them that were trimmed as gross errors.
        roles: Each column's role: "measurement", "identifier", "code" or "angle".
        by: The column that holds each row's group, if it was fitted with one.
        groups: Each group's own baseline, by its label as text. That of the rows without a label is at "".
        borrowed: Whether this is a group's baseline that takes its spread from the other groups.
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
    profile: Profile = field(repr=False)  # of the rows in their own units
    roles: dict[str, str] = field(repr=False)
    reference: Reference = field(repr=False)
    empty_columns: tuple[str, ...] = field(repr=False)  # without a value, or excluded, so not new in a batch
    chosen: bool = field(repr=False)  # whether the user chose the columns, so that a batch may have others
    warnings: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict, repr=False)
    variation: Variation | None = field(default=None, repr=False)  # version 1 has none
    by: str | None = None
    groups: dict[str, Baseline] = field(default_factory=dict, repr=False)
    borrowed: bool = field(default=False, repr=False)

    def save(self, path: Location, storage_options: StorageOptions = None) -> None:
        """Write the baseline to a path or URL, whole or not at all."""
        write_file(path, documents.encode("baseline", VERSION, self._to_json()), storage_options)

    def _to_json(self) -> dict[str, Any]:
        content = {name: getattr(self, name).tolist() for name in (*_BY_COLUMN, "covariance")}
        head = {
            "columns": list(self.columns),
            "named": self.named,
            "rows": self.rows,
            "epsilon": self.epsilon,
            "empty_columns": list(self.empty_columns),
            "chosen": self.chosen,
            "variation": self.variation and self.variation.to_json(),
            "roles": [self.roles[name] for name in self.columns],
        }
        document = {**head, "profile": self.profile._asdict(), **content}
        document["reference"] = self.reference.to_json()
        if self.by is not None:
            document |= {"by": self.by, "groups": {name: one._to_json() for name, one in self.groups.items()}}
        return document | ({"borrowed": True} if self.borrowed else {})

    @classmethod
    def load(cls, path: Location, storage_options: StorageOptions = None) -> Baseline:
        """Read a saved baseline. A file that is damaged, or newer than this release, is refused as such."""
        remedy = "Make a new one with `irstream baseline`."
        return documents.decode(
            read_file(path, storage_options), "baseline", VERSION, _build, redact(path), remedy
        )


def covariance_noise(baseline: Baseline, rows: float, rank: float | None = None) -> float:
    """How far the covariance of so many good rows strays from the baseline's, in its worst direction."""
    return baseline.profile.noise(rank or len(baseline.columns), 1 / rows + 1 / baseline.rows)


def restrict(baseline: Baseline, positions: Sequence[int]) -> Baseline:
    """The baseline of only these of its columns, in this order."""
    chosen = list(positions)
    if chosen == list(range(len(baseline.columns))):
        return baseline
    columns = tuple(baseline.columns[position] for position in chosen)
    return replace(
        baseline,
        columns=columns,
        covariance=baseline.covariance[np.ix_(chosen, chosen)],
        variation=baseline.variation and baseline.variation.take(chosen),
        roles={name: baseline.roles[name] for name in columns},
        reference=baseline.reference.take(chosen),
        groups={
            label: restrict(group, shared)
            for label, group in baseline.groups.items()
            if (shared := [group.columns.index(name) for name in columns if name in group.columns])
        },
        **{name: getattr(baseline, name)[chosen] for name in _BY_COLUMN},
    )


def renamed(baseline: Baseline, columns: tuple[str, ...], named: bool) -> Baseline:
    """The baseline with a batch's spelling of its columns."""
    roles = dict(zip(columns, (baseline.roles[name] for name in baseline.columns), strict=True))
    spelling = dict(zip(baseline.columns, columns, strict=True))
    groups = {
        label: renamed(group, tuple(spelling[name] for name in group.columns), True)
        for label, group in baseline.groups.items()
    }
    return replace(baseline, columns=columns, named=named, roles=roles, groups=groups)


def _build(content: dict[str, Any]) -> Baseline:
    columns, rows = content["columns"], content["rows"]
    if not (isinstance(columns, list) and columns and all(isinstance(name, str) for name in columns)):
        raise ValueError("columns")
    width = len(columns)
    shapes = {name: (width, len(QUANTILES)) if name == "quantiles" else (width,) for name in _BY_COLUMN}
    arrays: dict[str, Any] = {name: documents.array(content[name], shapes[name]) for name in _BY_COLUMN}
    profile, covariance = (
        Profile.from_json(content["profile"]),
        checked_covariance(content["covariance"], width),
    )
    if type(rows) is not int or not 0 < rows < 2**63 or not 0 <= content["epsilon"] < 1:
        raise ValueError("rows or epsilon")
    if "reference" in content:
        roles, reference = content["roles"], Reference.from_json(content["reference"], width)
    else:  # version 1 took the trusted rows for one cloud of measurements
        shape = Shape.from_json({**content, "floor": [0] * width}, width)
        roles, reference = [MEASUREMENT] * width, Reference.of_shape(shape)
    by, groups = content.get("by"), {label: _build(one) for label, one in content.get("groups", {}).items()}
    strays = any(one.by is not None or not set(one.columns) <= set(columns) for one in groups.values())
    if strays or not (isinstance(by, str) if groups else by is None):
        raise ValueError("by or groups")
    return Baseline(
        by=by,
        groups=groups,
        borrowed=bool(content.get("borrowed")),
        columns=tuple(columns),
        covariance=covariance,
        roles=checked_roles(dict(zip(columns, roles, strict=True))),
        reference=reference,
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
