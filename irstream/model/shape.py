"""The trusted rows as one cloud, on their scales. The paper's estimator matches a batch to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irstream import documents
from irstream.arrays import Floats, Mask, squared_norms
from irstream.model.covariance import checked_covariance
from irstream.model.frame import Frame
from irstream.model.profile import Profile
from irstream.model.units import whitened

# The points at which a baseline stores each column, and the tail of its distances.
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
TAIL_SHARES = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_ARRAYS = ("mean", "covariance", "floor", "quantiles", "tail")


@dataclass(frozen=True, eq=False)
class Shape:
    """The cloud's summary.

    Attributes:
        floor: A variance that each column is allowed besides its own, so that a rare code is not far.
        quantiles: For each column, at `QUANTILES`.
        tail: The `distances` that `TAIL_SHARES` of the rows exceed.
        rows: How many rows it was measured on.
    """

    mean: Floats
    covariance: Floats
    floor: Floats
    quantiles: Floats
    tail: Floats
    profile: Profile
    rows: int

    def whitened(self, anchor: Floats) -> tuple[Frame, Floats]:
        """The frame about an anchor in which the cloud is nearly round, and its covariance there."""
        return whitened(anchor, self.covariance, self.floor)

    def distances(self, scaled: Floats, centre: Floats) -> Floats:
        """Rows' squared whitened distances from a centre, which are 1 on average under the covariance."""
        frame, target = self.whitened(centre)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = squared_norms(frame.points(scaled.astype(float, copy=False)))
        return np.fmin(squares / max(target.trace(), 1.0), 1e300)

    def noise(self, rows: float, rank: float | None = None) -> float:
        """How far the covariance of so many good rows strays from this one, in its worst direction."""
        return self.profile.noise(rank or len(self.mean), 1 / rows + 1 / self.rows)

    def take(self, positions: Sequence[int]) -> Shape:
        """The shape of only these columns, in this order."""
        chosen = list(positions)
        by_column = {name: getattr(self, name)[chosen] for name in ("mean", "floor", "quantiles")}
        shape = self._widened(len(self.mean) / len(chosen))
        if len(chosen) < len(self.mean):  # the columns left may tie in any number of rows
            shape = replace(shape, profile=shape.profile._replace(copy_share=1.0))
        return replace(shape, covariance=self.covariance[np.ix_(chosen, chosen)], **by_column)

    def without(self, columns: Mask) -> Shape:
        """The shape on scales that are level in these columns."""
        varying, kept = self.covariance.diagonal() > 0, ~columns
        return replace(
            self._widened(max(varying.sum(), 1) / max((varying & kept).sum(), 1)),
            mean=self.mean * kept,
            covariance=self.covariance * kept * kept[:, None],
            floor=np.where(kept, self.floor, 1),
            quantiles=self.quantiles * kept[:, None],
        )

    def to_json(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return {**arrays, "profile": self.profile._asdict(), "rows": self.rows}

    @classmethod
    def from_json(cls, content: dict[str, Any], width: int) -> Shape:
        floor, rows = documents.array(content["floor"], (width,)), content["rows"]
        if type(rows) is not int or not 0 < rows < 2**63 or (floor < 0).any():
            raise ValueError("rows or floor")
        return cls(
            documents.array(content["mean"], (width,)),
            checked_covariance(content["covariance"], width),
            floor,
            documents.array(content["quantiles"], (width, len(QUANTILES))),
            documents.array(content["tail"], (len(TAIL_SHARES),)),
            Profile.from_json(content["profile"]),
            rows,
        )

    def _widened(self, factor: float) -> Shape:
        """At worst, the columns that are left hold all of a row's distance."""
        profile = self.profile._replace(far_distance=self.profile.far_distance * factor)
        return replace(self, tail=self.tail * factor, profile=profile)
