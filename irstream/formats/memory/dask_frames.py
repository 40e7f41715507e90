"""Dask data frames."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas
from dask.delayed import delayed

from irstream.errors import DataChangedError
from irstream.formats.decoding.arrow_columns import (
    arrow_float_type,
    arrow_floats,
    arrow_labels,
    missing_labels,
)
from irstream.formats.memory.frames import as_frame, frame_names, frame_reasons, needed, series_to_arrow
from irstream.table import columns, sizes
from irstream.table.options import ReadOptions
from irstream.table.rows import Block, Cells, Rows

_SOURCE = "the Dask data frame"
_SHUFFLED = (
    "Dask gives a joined or shuffled frame's rows in no fixed order, so the columns read are held in memory, "
    "and row numbers hold for this call alone. To match them with your rows, persist or save the frame first."
)


def open_dask_frame(data: Any, options: ReadOptions) -> Rows:
    """Open a frame, counting the rows of its partitions."""
    frame = as_frame(data, options)
    names = frame_names(frame)
    choice = columns.choose_columns(names, frame_reasons(frame._meta), options, _SOURCE)
    frame = frame[[frame.columns[at] for at in needed(choice)]]
    width = len(choice.positions)
    dtype = arrow_float_type(series_to_arrow(frame._meta.iloc[:, at]).type for at in range(width))
    if shuffled := _is_shuffled(frame):  # each compute would put a partition's rows in another order
        frame = frame.persist()
    # Counted on these very tasks, since Dask may partition another expression of the frame differently.
    partitions = frame.to_delayed()
    lengths = dask.compute(*map(delayed(len), partitions))
    read = delayed(_Reader(width, dtype, options, frame), traverse=False)
    blocks = []
    for span, pieces in sizes.aligned_pieces(lengths, width * dtype.itemsize):
        parts = [partitions[piece.unit] for piece in pieces]
        cuts = [(lengths[piece.unit], piece.start, piece.stop) for piece in pieces]
        blocks.append(Block(span.start, span.stop - span.start, read(parts, cuts)))
    if not blocks:
        raise columns.no_rows(_SOURCE)
    chosen = tuple(names[at] for at in choice.positions)
    return Rows(chosen, tuple(blocks), _SOURCE, left_out=choice.left_out, warnings=(_SHUFFLED,) * shuffled)


def _is_shuffled(frame: Any) -> bool:
    steps = frame.optimize(fuse=False).expr.walk()
    return any(re.search("Shuffle|P2P", type(step).__name__) for step in steps)


@dataclass(frozen=True, eq=False, repr=False)
class _Reader:
    width: int
    dtype: np.dtype[Any]
    options: ReadOptions
    # A cluster forgets a persisted frame that nobody holds, and its delayed partitions do not hold it.
    frame: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self.width, self.dtype, self.options)

    def __call__(self, parts: list[Any], cuts: list[tuple[int, int, int]]) -> Cells:
        if [len(part) for part in parts] != [length for length, _, _ in cuts]:
            raise DataChangedError(
                f"A partition of {_SOURCE} changed its length during the run. Persist the frame, or run "
                "again once its source is at rest."
            )
        frame = pandas.concat(
            part.iloc[start:stop] for part, (_, start, stop) in zip(parts, cuts, strict=True)
        )
        values = np.empty((len(frame), self.width), self.dtype, order="F")
        for at in range(self.width):
            values[:, at] = arrow_floats(series_to_arrow(frame.iloc[:, at]), None, self.options)
        if frame.shape[1] == self.width:
            return Cells(values)
        return Cells(values, arrow_labels(series_to_arrow(frame.iloc[:, -1]), missing_labels(self.options)))
