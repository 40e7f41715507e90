"""`Estimate`: the result of `robust_mean`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from irstream.arrays import Floats
from irstream.engine.reductions import map_rows
from irstream.estimate.loop import Step
from irstream.estimate.opener import Opener
from irstream.estimate.settings import check_count
from irstream.estimate.worst import flagged_table
from irstream.formats.grid.maps import maps_of
from irstream.model.judge import Judge, RowJudge
from irstream.model.model import Model
from irstream.model.regions import Regions

if TYPE_CHECKING:
    import pandas as pd


class Covariance(Protocol):
    """A matrix, or something that knows its diagonal and can work out the rest."""

    def diagonal(self) -> Floats: ...

    def __array__(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Estimate:
    """A robust mean, how it was reached, and the rule that judges any row.

    Attributes:
        mean: The good rows' mean, one number for each of `columns`, in the data's own units.
        strict_mean: The same without the doubtful rows.
        plain_mean: The ordinary mean of the same cells, bad ones included.
        columns: The columns' names.
        roles: Each column's role: "measurement", "identifier", "code" or "angle".
        epsilon: The share of bad rows: the one given, or the one chosen.
        rows: The rows that were used.
        counts: How many of them have a value in each column.
        flagged_rows: How many of them are flagged as bad.
        doubtful_rows: How many are far out, but were kept: they may be a long tail or a second population.
        skipped_rows: The rows left out for a missing value.
        missing: The number of missing cells in each column that has any.
        left_out: The reason for each column that was not used.
        converged: Whether the weights' certificate holds on all rows. If not, `warnings` says so too.
        gap: The certificate: how far, relatively, the weights can at most be from the best.
        stop_reason: Why the reweighting stopped: "within noise" (nothing more needed trimming), "settled",
            "early stop" (the paper's), "iterations" (all planned steps were made), "plain mean" or
            "geometric median".
        passes: Full reads of the data.
        history: One record for each step of the last reweighting loop.
        warnings: What the user should know, in plain sentences.
    """

    mean: Floats
    strict_mean: Floats = field(repr=False)
    plain_mean: Floats = field(repr=False)
    columns: tuple[str, ...] = field(repr=False)
    roles: dict[str, str] = field(repr=False)
    epsilon: float
    rows: int
    counts: dict[str, int] = field(repr=False)
    flagged_rows: int
    doubtful_rows: int
    skipped_rows: int
    missing: dict[str, int] = field(repr=False)
    left_out: dict[str, str] = field(repr=False)
    converged: bool
    gap: float = field(repr=False)
    stop_reason: str = field(repr=False)
    passes: int = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    warnings: tuple[str, ...]
    _covariance: Covariance = field(repr=False)
    _mass: float = field(repr=False)
    _model: Model = field(repr=False)
    _extremes: Floats | None = field(repr=False)
    _found: Any = field(repr=False)
    _build_judge: Callable[[], RowJudge] = field(repr=False)
    _opener: Opener = field(repr=False, default=Opener())

    @cached_property
    def covariance(self) -> Floats:
        """The good rows' covariance.

        Beyond 2,048 columns it is worked out on first use, which may read the data again. Beyond 8,192 it is
        not held, and asking for it raises an `IrstreamError`.
        """
        return np.asarray(self._covariance)

    def weights(self, data: Any) -> Any:
        """Each row's weight. On the fitted data they sum to 1, and the weighted rows sum to `mean`.

        Like `scores` and `flags`, it gives a NumPy array for data in memory and a lazy Dask array otherwise,
        with one entry for every row. A skipped row has weight 0. Where rows with gaps are used, a column's
        mean is the weighted mean of the cells that it has.
        """
        return self._per_row(data, partial(_field, self._judge, "weights", 1 / self._mass), float)

    def scores(self, data: Any) -> Any:
        """How suspect each row is: about 0.5 if typical, 1 or more if flagged, and NaN if skipped."""
        return self._per_row(data, partial(_field, self._judge, "scores", 1), float)

    def flags(self, data: Any) -> Any:
        """Whether each row is flagged as bad: it has lost more than half its weight.

        Where most rows have a bad cell, their other cells still count, and they are flagged too.
        """
        return self._per_row(data, partial(_field, self._judge, "flagged", True), bool)

    def explain(self, data: Any, most: int = 1000) -> pd.DataFrame:
        """The `most` worst flagged rows, worst first.

        The table has `row` (its position, from 0), `score`, `columns` (most to blame first), `deviations`
        (signed, in standard deviations from the column's middle or, where the cell is wrong only in
        combination, from what the other columns predict) and `reason` (the same in words).
        """
        check_count("most", most)
        return flagged_table(self._opener.open(data, self.columns), self._judge, most)

    def to_xarray(self) -> Any:
        """The mean as xarray data, with the input's coordinates and attributes if it had any."""
        return self._opener.to_xarray(self.columns, self.mean)

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON types, as `irstream estimate --json` prints it."""
        lists = {"mean": self.mean, "plain_mean": self.plain_mean, "strict_mean": self.strict_mean}
        numbers = (
            "epsilon",
            "rows",
            "flagged_rows",
            "doubtful_rows",
            "skipped_rows",
            "passes",
            "converged",
            "gap",
            "stop_reason",
        )
        return {
            **{
                name: [x if math.isfinite(x) else None for x in array.tolist()]
                for name, array in lists.items()
            },
            "columns": list(self.columns),
            **{name: getattr(self, name) for name in numbers},
            "roles": dict(self.roles),
            "counts": dict(self.counts),
            "missing": dict(self.missing),
            "left_out": dict(self.left_out),
            "warnings": list(self.warnings),
        }

    @cached_property
    def _judge(self) -> RowJudge:
        judge = self._build_judge()
        if isinstance(judge, Judge) and (maps := maps_of(self._opener.source, self.columns, fewest_dims=2)):
            return replace(judge, regions=Regions.of(maps, self.mean, self.covariance))
        return judge

    def _per_row(self, data: Any, function: Callable[[Floats], Any], dtype: type) -> Any:
        return map_rows(self._opener.open(data, self.columns), function, np.dtype(dtype))


def row_judge_of(estimate: Estimate) -> RowJudge:
    """The estimate's rule for blocks of its columns, for the layers above."""
    return estimate._judge


def judge_of(estimate: Estimate) -> Judge:
    """The same with all its parts, which an estimate of the wide path does not have."""
    assert isinstance(estimate._judge, Judge)
    return estimate._judge


def deviations_of(estimate: Estimate) -> Floats:
    """The good rows' standard deviation in each column, however many there are."""
    return np.sqrt(np.abs(estimate._covariance.diagonal()))


def model_of(estimate: Estimate) -> Model:
    """What the estimate took good rows to look like."""
    return estimate._model


def found_of(estimate: Estimate) -> Any:
    """What the fit's finder made of all flagged rows, or None if no pass showed them to it."""
    return estimate._found


def extremes_of(estimate: Estimate) -> tuple[Floats, Floats]:
    """Each column's lowest and highest kept value, which only a fit of trusted rows finds."""
    assert estimate._extremes is not None
    return -estimate._extremes[0], estimate._extremes[1]


def _field(judge: RowJudge, name: str, factor: float, values: Floats) -> Any:
    return getattr(judge(values), name) * factor
