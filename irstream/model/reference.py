"""What a baseline judges rows by, and how that is fitted from a sample of the trusted rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irstream import documents
from irstream.arrays import Floats, Moments, squared_norms
from irstream.model.column import columns_of
from irstream.model.gaps import Filler, moments_despite_gaps
from irstream.model.limits import commonest
from irstream.model.populations import Populations, fit_populations
from irstream.model.profile import measure_profile
from irstream.model.ranges import Ranges
from irstream.model.roles import ANGLE, IDENTIFIER, MEASUREMENT, having
from irstream.model.scales import LEVEL, Curve, Scales, curve_of
from irstream.model.shape import QUANTILES, TAIL_SHARES, Shape
from irstream.model.units import whitened
from irstream.solvers.spectrum import largest

_LEAST_VARIANCE = 0.5  # of normal scores. Ties make it smaller, and would make the other values far
_GUESSED = 0.5  # the variance allowed to an empty column, since straight lines fill a curved one's gaps badly
_STRETCHES = 8  # of the trusted rows, compared to see whether they wander
_WANDERING = 0.1  # standard deviations by which the means of stretches differ, beyond chance
_FEWEST_A_STRETCH = 4  # rows
_FALSE_WANDERING = 1e-3  # the chance that shuffled rows are taken to wander


@dataclass(frozen=True, eq=False)
class Reference:
    """Three views of the trusted rows: each column's range, one cloud, and many populations.

    Attributes:
        scales: Those on which `shape` was measured.
        ranges: None in a baseline of version 1.
        populations: None there too, and where the rows are Gaussian or few.
        wanders: Whether stretches of the rows differ, as they do in time order.
    """

    scales: Scales
    shape: Shape
    ranges: Ranges | None = None
    populations: Populations | None = None
    wanders: bool = False

    @classmethod
    def of_shape(cls, shape: Shape) -> Reference:
        """One cloud, in the rows' own units."""
        return cls(Scales((None,) * len(shape.mean)), shape)

    def take(self, positions: Sequence[int]) -> Reference:
        """That of only these columns, in this order."""
        parts = {name: getattr(self, name) for name in ("scales", "shape", "ranges", "populations")}
        return replace(self, **{name: part and part.take(positions) for name, part in parts.items()})

    def to_json(self) -> dict[str, Any]:
        return {
            "curves": [curve and np.array(curve).tolist() for curve in self.scales.curves],
            "shape": self.shape.to_json(),
            "ranges": self.ranges and self.ranges.to_json(),
            "populations": self.populations and self.populations.to_json(),
            "wanders": self.wanders,
        }

    @classmethod
    def from_json(cls, content: dict[str, Any], width: int) -> Reference:
        """Damage raises a ValueError, TypeError or LookupError."""
        curves = [None if one is None else Curve(*documents.array(one, (2, -1))) for one in content["curves"]]
        if len(curves) != width or not all(one is None or len(one.knots) for one in curves):
            raise ValueError("curves")
        scales, ranges, populations = Scales(tuple(curves)), content["ranges"], content["populations"]
        return cls(
            scales,
            Shape.from_json(content["shape"], width),
            None if ranges is None else Ranges.from_json(ranges, width),
            None if populations is None else Populations.from_json(populations, scales),
            bool(content["wanders"]),
        )


def fit_reference(
    values: Floats, roles: Sequence[str], own: Shape, lowest: Floats, highest: Floats
) -> Reference:
    """From a sample of good rows in their order, their shape in their `own` units, and all rows' extremes."""
    columns, aimless = columns_of(values), having(roles, IDENTIFIER, ANGLE)
    curves = [
        LEVEL if level else curve_of(one, len(columns)) for one, level in zip(columns, aimless, strict=True)
    ]
    scales = Scales(tuple(curves))
    scaled, shape, populations = scales(values), own, None
    if scales.curved.any():
        unit = np.where(scales.curved, 1, np.sqrt(own.covariance.diagonal()))
        anchor = np.where(scales.curved, 0, own.mean)
        mean, covariance = moments_despite_gaps((scaled - anchor) / unit)
        floor = np.maximum(_LEAST_VARIANCE - covariance.diagonal(), 0) * scales.curved
        floor += _GUESSED * np.isnan(scaled).mean(0) ** 2 * scales.curved
        moments = (anchor + unit * mean, covariance * unit * unit[:, None])
        shape = measure_shape(scaled, *moments, len(values), own.profile.copy_share, floor)
    if (scales.curved & ~scales.level).any():
        populations = fit_populations(values, scales, having(roles, MEASUREMENT))
    excess = _excess_over_time(shape, scaled)
    if excess is not None:
        profile = shape.profile._replace(noise_floor=max(shape.profile.noise_floor, 2 * excess))
        shape = replace(shape, profile=profile)
    return Reference(scales, shape, Ranges.of(columns, lowest, highest), populations, excess is not None)


def measure_shape(
    scaled: Floats,
    mean: Floats,
    covariance: Floats,
    rows: int,
    copy_share: float,
    floor: Floats | float = 0.0,
) -> Shape:
    """From a sample of the `rows` that have this mean and covariance."""
    points, target = _points(scaled, mean, covariance, floor, rows)
    quantiles = np.array([[column.at(share) for share in QUANTILES] for column in columns_of(scaled)])
    tail = np.quantile(squared_norms(points) / max(target.trace(), 1), 1 - np.array(TAIL_SHARES))
    profile = measure_profile(points, target, rows, copy_share)
    return Shape(mean, covariance, floor + np.zeros(len(mean)), quantiles, tail, profile, rows)


def copy_share_of(values: Floats, roles: Sequence[str]) -> float:
    """The share of the rows that are copies of the commonest one, identifiers aside."""
    columns = np.flatnonzero(~having(roles, IDENTIFIER))
    copies = commonest(values, columns)[0]
    return max(float(np.mean(copies(values) > 0)), 1 / len(values))


def _points(
    scaled: Floats, mean: Floats, covariance: Floats, floor: Floats | float, rows: int
) -> tuple[Floats, Floats]:
    frame, target = whitened(mean, covariance, floor)
    if np.isnan(scaled).any():
        standard = covariance / frame.scale / frame.scale[:, None]
        filled = Filler.of(np.zeros(len(mean)), standard, rows)(frame.standardise(scaled.astype(float)))
        scaled = frame.anchor + frame.scale * filled
    return frame.points(scaled.astype(float)), target


def _excess_over_time(shape: Shape, scaled: Floats) -> float | None:
    """The most by which a stretch varies more than the whole does, or None if the stretches are alike."""
    from scipy.special import chdtri

    if len(scaled) < _FEWEST_A_STRETCH * _STRETCHES:
        return None
    deviations = np.sqrt(shape.covariance.diagonal())
    standard = np.nan_to_num((scaled - shape.mean) / np.where(deviations > 0, deviations, np.inf))
    between = np.var([part.mean(0) for part in np.array_split(standard, _STRETCHES)], axis=0)
    chance = chdtri(_STRETCHES - 1, _FALSE_WANDERING / len(between)) / len(scaled)
    if not (between > max(chance, _WANDERING**2)).any():
        return None
    points, target = _points(scaled, shape.mean, shape.covariance, shape.floor, shape.rows)
    return max(largest(Moments.of(part).covariance - target) for part in np.array_split(points, _STRETCHES))
