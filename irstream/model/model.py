"""`Model`: what good rows look like, whether a baseline, a given covariance or the sample itself says so."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.model.codes import Code
from irstream.model.frame import Frame
from irstream.model.gaps import Admission
from irstream.model.limits import Limits
from irstream.model.populations import Populations
from irstream.model.shape import Shape
from irstream.model.tails import spectral_noise


class Prior(NamedTuple):
    """What is settled before the sample is seen.

    Attributes:
        units: "robust" lets the model choose scales and limits. "linear" scales each column and no more, as
            the paper's algorithm needs, and "limited" adds limits on the cells to that. "common" gives all
            columns one unit.
        epsilon: The share of bad rows, if the user has given it. That settles the doubtful rows.
        trusted: The user vouches for the rows, so that only gross errors are bad.
        two_sided: Also look for variance that is missing.
    """

    units: str = "robust"
    epsilon: float | None = None
    trusted: bool = False
    two_sided: bool = False
    keeps_gaps: bool = False

    @property
    def told(self) -> bool:
        return self.epsilon is not None


@dataclass(frozen=True, eq=False)
class Model:
    """Limits judge a row's cells. Then `frame` turns the row into a point, for the paper's estimator.

    Attributes:
        roles, codes: Each column's role, and its codes for "no reading".
        admission: Which rows and cells are used.
        units: Every column's middle and standard deviation. Means are summed in these.
        frame: Good rows' points are close to Gaussian. It has no column at all if they cannot be made so.
        bad: Cells outside these limits are bad.
        doubtful: Those outside these may be.
        target: The covariance of good rows' points, if it is known.
        shape, populations: Those of the trusted rows, if there are any.
        gaussian: Whether the frame holds the table, so that its points say more than the limits.
        two_sided: Whether variance that is missing is a sign of bad rows.
        steady: Whether batches of good rows are all alike.
        alone: Whether the sample alone says what is bad, with all the means that it has.
        rescaled: Whether `shape` is no longer the baseline's, since all rows have changed.
        vouched: Whether columns outside the frame show some of the sample's rows to be honest.
    """

    roles: tuple[str, ...]
    codes: list[list[Code]]
    admission: Admission
    units: Frame
    frame: Frame
    bad: Limits
    doubtful: Limits
    target: Floats | None = None
    shape: Shape | None = None
    populations: Populations | None = None
    gaussian: bool = True
    two_sided: bool = False
    steady: bool = True
    alone: bool = False
    rescaled: bool = False
    vouched: Callable[[Mask], bool] | None = None

    def noise(self, rows: float, rank: float) -> float:
        """How far so many good rows' covariance strays from the target, relative to its size."""
        return spectral_noise(rank, 1 / rows) if self.shape is None else self.shape.noise(rows, rank)

    def scaled(self, values: Floats) -> Floats:
        """Rows on the scales of `shape`, with their gaps filled."""
        frame = replace(self.frame, whitening=None)
        with np.errstate(over="ignore", invalid="ignore"):
            return frame.anchor + frame.scale * frame.points(values.astype(float, copy=False))

    def with_shape(self, shape: Shape) -> Model:
        """The model of rows that have all changed to this shape."""
        frame, target = shape.whitened(self.frame.anchor)
        filler = self.frame.filler and self.frame.filler.rescaled(self.frame.scale / frame.scale)
        frame = replace(frame, scales=self.frame.scales, filler=filler)
        return replace(self, frame=frame, target=target, shape=shape, populations=None, rescaled=True)

    def without_frame(self) -> Model:
        """The model that judges cells alone."""
        return replace(self, frame=replace(self.units, active=np.zeros(0, int)), vouched=None)
