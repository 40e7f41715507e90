"""What the first read tells the coordinator, and the rows that it may hold."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from irstream.arrays import Floats
from irstream.engine.reader import Reader
from irstream.errors import InputError
from irstream.estimate.survey import Survey, Surveyed
from irstream.text.wording import quoted

_CELLS, _MOST_CELLS = 3_200_000, 20_000_000
_FEWEST_ROWS, _MOST_ROWS = 20_000, 65_536


def sample_size(width: int, precise: bool = False) -> int:
    """How many rows the coordinator holds. A small tolerance needs the largest sample."""
    most = _MOST_CELLS // width
    return min(most, 8 * _MOST_ROWS) if precise else min(max(_CELLS // width, _FEWEST_ROWS), _MOST_ROWS, most)


@dataclass(frozen=True)
class Sample:
    """Complete rows drawn from a table of `rows` complete ones, whose plain mean is `mean`."""

    values: Floats
    rows: int
    mean: Floats
    columns: tuple[str, ...]
    skipped_rows: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def whole(self) -> bool:
        return len(self.values) == self.rows


def draw_sample(reader: Reader, missing: str = "skip", seed: int = 0, precise: bool = False) -> Sample:
    """Survey the rows. Columns that are empty throughout are left out, also of the reader's later passes."""
    rows = reader.rows
    size, wanted = rows.size, sample_size(len(rows.columns), precise)
    if not size:
        raise InputError(f"{rows.name} has no rows. Check that the data have been written.")
    found = reader.read(Survey(rows.blocks[0].start, size, wanted, seed))
    check_complete(found, rows.columns, rows.name, missing)
    if len(found.sample) < min(found.complete, wanted // 2):  # most of the drawn rows were incomplete
        found = reader.read(Survey(rows.blocks[0].start, size, wanted * size // found.complete, seed))
    if found.empty.any():
        reader.narrow(np.flatnonzero(~found.empty).tolist())
    return sample_from(found, rows.columns, dict(rows.left_out), rows.warnings)


def check_complete(found: Surveyed, columns: tuple[str, ...], name: str, missing: str) -> None:
    """Refuse a table with no complete row, or with gaps that the user ruled out."""
    if found.empty.all():
        raise InputError(f"Every cell of {name} is missing. Check the data, and --missing-value.")
    if not found.complete:
        raise InputError(
            f"Each row of {name} lacks a value, so no complete row is left. {_blame(found, columns)}"
        )
    if found.complete < found.size and missing == "error":
        raise InputError(
            f"{found.size - found.complete:,} of the {found.size:,} rows of {name} lack a value. "
            f'{_blame(found, columns)} Or let such rows be skipped, with missing="skip".'
        )


def sample_from(
    found: Surveyed, columns: tuple[str, ...], left_out: dict[str, str], warnings: tuple[str, ...]
) -> Sample:
    """A survey's findings, without the columns that are empty throughout."""
    values, mean, skipped = found.sample, found.mean, found.size - found.complete
    if not found.missing.any():
        return Sample(values, found.complete, mean, columns, 0, {}, left_out, warnings)
    empty = [name for name, gone in zip(columns, found.empty, strict=True) if gone]
    if empty:
        values, mean = values[:, ~found.empty], mean[~found.empty]
        left_out = left_out | dict.fromkeys(empty, "empty throughout")
        warnings += (empty_warning(empty),)
    if 2 * skipped > found.size:
        share = f"{skipped:,} of {found.size:,} ({skipped / found.size:.0%})"
        warnings += (f"MOST ROWS WERE SKIPPED for missing values: {share}. {_blame(found, columns)}",)
    counts = {name: int(count) for name, count in zip(columns, found.missing, strict=True) if count}
    used = tuple(name for name, gone in zip(columns, found.empty, strict=True) if not gone)
    return Sample(values, found.complete, mean, used, skipped, counts, left_out, warnings)


def empty_warning(names: list[str]) -> str:
    """What to say of columns that are empty throughout."""
    return f"Left out, being empty in every row: {quoted(names)}."


def _blame(found: Surveyed, columns: tuple[str, ...]) -> str:
    worst = int(np.where(found.empty, 0, found.missing).argmax())
    return (
        f"Column {columns[worst]!r} lacks the most ({found.missing[worst]:,}); "
        "to do without it, name the others with --columns."
    )
