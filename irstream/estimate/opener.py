"""Opens data again as the data of an estimate were opened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from irstream.arrays import Floats
from irstream.errors import InputError
from irstream.formats.grid.labelled import to_xarray
from irstream.formats.opening import open_rows
from irstream.model.matching import match
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import quoted


@dataclass(frozen=True)
class Opener:
    """How the fitted data were read, so that the same or like data can be read again. It holds no block."""

    source: Rows = field(default_factory=lambda: Rows((), (), "the data"))
    options: ReadOptions = field(default_factory=ReadOptions)

    def open(self, data: Any, columns: Sequence[str]) -> Rows:
        """These columns of the data, in this order."""
        if isinstance(data, np.ndarray) and self.source.named:
            options = ReadOptions(missing_values=self.options.missing_values)  # names mean nothing to it
        elif self.options.exclude and self.source.named:  # these data need not have the excluded columns
            options = replace(self.options, columns=columns, exclude=())
        else:
            options = self.options
        rows = open_rows(data, options)
        positions, lost, _ = match(columns, self.source.named, rows)
        if lost or (not rows.named and len(rows.columns) not in (len(columns), len(self.source.columns))):
            cause = (
                f"lack {quoted(lost)}" if lost else f"have {len(rows.columns)} columns, not {len(columns)}"
            )
            raise InputError(f"These data {cause}. Pass data with the columns of the estimate.")
        return rows.take(list(positions.values()))

    def to_xarray(self, columns: tuple[str, ...], values: Floats) -> Any:
        """One number a column, shaped like a row of the fitted data."""
        return to_xarray(replace(self.source, columns=columns), values)
