"""NumPy values as the floats and labels of `Cells`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from irstream.table.columns import COMPLEX, DATES, NESTED, TEXT
from irstream.table.rows import Block, Cells, Sliced


def float_type(dtypes: Iterable[DTypeLike]) -> np.dtype[Any]:
    """float32 if it holds every value of these types exactly, else float64."""
    return np.dtype(np.float32 if all(np.can_cast(dtype, np.float32) for dtype in dtypes) else np.float64)


def reason_against(dtype: np.dtype[Any]) -> str | None:
    """Why values of this type are not read as numbers, if they are not."""
    if dtype.kind in "biuf":
        return None
    return {"c": COMPLEX, "M": DATES, "m": DATES, "V": NESTED}.get(dtype.kind, TEXT)


def as_floats(values: NDArray[Any], missing: Sequence[float] = ()) -> NDArray[np.floating]:
    """Native floats with NaN for masked and `missing` values. It copies only if it has to."""
    plain = np.asarray(values)
    absent = getattr(values, "mask", None)
    with np.errstate(over="ignore"):
        floats = plain.astype(float_type([plain.dtype]), copy=False)
        for number in missing:
            # Compared in the source's own type: -99.9 as a float32 is not the float64 -99.9.
            absent = plain == number if absent is None else absent | (plain == number)
    return floats if absent is None or not absent.any() else np.where(absent, np.nan, floats)


def as_labels(values: NDArray[Any], missing: Sequence[float | str] = ()) -> NDArray[np.object_]:
    """Python objects, with None for masked, NaN, NaT and `missing` values."""
    plain = np.asarray(values)
    if plain.dtype.kind in "Mm":  # as objects, nanoseconds would be bare integers
        plain = plain.astype(f"{plain.dtype.kind}8[us]")
    elif plain.dtype.kind == "S":
        plain = np.char.decode(plain, "utf-8", "backslashreplace")
    labels = plain.astype(object)
    labels[(plain != plain) | getattr(values, "mask", False)] = None
    for value in missing:
        labels[labels == value] = None
    return labels


def blocks_of(spans: Iterable[slice], read: Callable[[slice], Cells]) -> tuple[Block, ...]:
    """One block for each span of rows, loaded by `read`."""
    return tuple(Block(span.start, span.stop - span.start, Sliced(read, span)) for span in spans)


def held(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """These blocks of data in this process, made to take only their own cells with them when pickled."""
    return tuple(Block(block.start, block.size, _Held(block.load)) for block in blocks)


class _Held:
    def __init__(self, load: Callable[[], Cells]) -> None:
        self._load = load

    def __call__(self) -> Cells:
        return self._load()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (Cells, *self._load())
