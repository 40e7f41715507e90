"""One array of a grid, wherever it is stored, and its decoding by the CF conventions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irstream.errors import InputError
from irstream.table.columns import DATES
from irstream.table.values import as_floats, as_labels, reason_against

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
TIMING = ("units", "calendar", "dtype")


@dataclass(frozen=True, eq=False)
class Variable:
    """An array with a name, dimensions and attributes. `array` is anything that slices like NumPy's."""

    name: str
    array: Any = field(repr=False)
    dims: tuple[str, ...]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    is_coordinate: bool = False

    @property
    def reason(self) -> str | None:
        """Why it is not read as numbers, if it is not."""
        return DATES if self._holds_dates or self._holds_durations else reason_against(self.array.dtype)

    @property
    def float_type(self) -> np.dtype[Any]:
        """The type of its decoded values."""
        return self.floats(np.zeros(1, self.array.dtype)).dtype

    @property
    def masks_zeros(self) -> bool:
        """Whether its fill value is 0, which is the default of Zarr's format 2 and seldom meant as a gap."""
        return np.array_equal(self.attrs.get("_FillValue", np.nan), 0)

    def keeping_zeros(self) -> Variable:
        """The same, without a fill value of 0."""
        attrs = {key: value for key, value in self.attrs.items() if key != "_FillValue"}
        return replace(self, attrs=attrs) if self.masks_zeros else self

    def width(self, axis: int) -> int:
        """The number of columns, if the rows run along `axis`."""
        return math.prod(self.column_shape(axis))

    def column_shape(self, axis: int) -> tuple[int, ...]:
        """The shape of one row."""
        return without(self.array.shape, axis)

    def floats(self, raw: Any, missing: Sequence[float] = ()) -> NDArray[np.floating]:
        """A piece of the array as numbers."""
        return as_floats(self.decode(raw), missing)

    def number(self, stored: Any) -> float:
        """What one stored value, such as the fill value, reads as."""
        return float(self.floats(np.full(1, stored, self.array.dtype))[0])

    def labels(self, raw: Any, missing: Sequence[float | str] = ()) -> NDArray[np.object_]:
        """A piece of the array as labels."""
        return as_labels(self.decode(raw), missing)

    def decode(self, raw: Any) -> NDArray[Any]:
        """A piece of the array, unpacked and masked by xarray. Zarr itself ignores these attributes."""
        raw = np.asanyarray(raw)
        attrs = {key: self.attrs[key] for key in PACKING if key in self.attrs}
        if self._holds_dates or self._holds_durations:
            attrs |= {key: self.attrs[key] for key in TIMING if key in self.attrs}
        if not attrs or raw.dtype.kind not in "iuf":
            return raw
        try:
            return _decode_cf(raw, attrs)
        except (ValueError, TypeError, OverflowError, ImportError) as error:
            if self._holds_dates:
                return raw  # a calendar that needs cftime: the numbers still tell the dates apart
            raise InputError(
                f"Cannot decode {self.name or 'the array'} with {attrs}: {error}. Correct these attributes."
            ) from None

    @property
    def _holds_dates(self) -> bool:
        return " since " in str(self.attrs.get("units", ""))

    @property
    def _holds_durations(self) -> bool:
        """xarray stores them as numbers, and notes their type."""
        return str(self.attrs.get("dtype", "")).startswith("timedelta64")


def default_dims(count: int) -> tuple[str, ...]:
    """Names for dimensions that have none, as xarray gives them."""
    return tuple(f"dim_{axis}" for axis in range(count))


def named_coordinates(attributes: Iterable[Mapping[str, Any]]) -> set[str]:
    """The variables that these attributes, of a group and of its members, declare to be no data."""
    return {
        name
        for attrs in attributes
        for key in ("coordinates", "bounds", "grid_mapping")
        for name in str(attrs.get(key, "")).split()
    }


def without(items: Sequence[Any], axis: int) -> tuple[Any, ...]:
    """The items for every axis but one."""
    return (*items[:axis], *items[axis + 1 :])


def _decode_cf(raw: NDArray[Any], attrs: dict[str, Any]) -> NDArray[Any]:
    import xarray

    packed = xarray.Dataset({"values": (default_dims(raw.ndim), raw, attrs)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        return xarray.decode_cf(packed, decode_timedelta="dtype" in attrs)["values"].values
