"""What the first read tells the coordinator, and the rows that it may hold."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from irstream.arrays import Floats
from irstream.engine.reader import Reader
from irstream.errors import InputError, NoRowsError
from irstream.estimate.survey import ChoosySurvey, Survey, Surveyed
from irstream.model.gaps import Admission
from irstream.text.wording import percent, quoted

MOST_SKIPPED = 0.05  # the share of rows that may be lost to gaps without the user's say
_CELLS, _MOST_CELLS = 3_200_000, 20_000_000  # of the sample: what it aims at, and the coordinator's limit
_FEWEST_ROWS, _MOST_ROWS = 20_000, 65_536  # fewer rows need a further read more often; more slow the solve


def sample_size(width: int, precise: bool = False) -> int:
    """How many rows the coordinator holds. A small tolerance needs the largest sample."""
    most = _MOST_CELLS // width
    return min(most, 8 * _MOST_ROWS) if precise else min(max(_CELLS // width, _FEWEST_ROWS), _MOST_ROWS, most)


@dataclass(frozen=True)
class Sample:
    """Rows drawn from the `rows` of a table that are used, in their order. A gap is NaN.

    Attributes:
        mean, counts: For each column, the plain mean and the number of the cells that are used.
        keeps_gaps: Whether rows with gaps are used.
        gappy_rows: How many rows of the table have a gap, used or not.
        missing: The number of missing cells in each column that has any.
    """

    values: Floats
    rows: int
    mean: Floats
    counts: list[int]
    columns: tuple[str, ...]
    keeps_gaps: bool = False
    gappy_rows: int = 0
    skipped_rows: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def whole(self) -> bool:
        return len(self.values) == self.rows


def draw_sample(
    reader: Reader, missing: str = "auto", seed: int = 0, precise: bool = False, wanted: int = 0
) -> Sample:
    """Survey the rows. Columns that are empty throughout are left out, also of the reader's later passes."""
    rows = reader.rows
    size, wanted = rows.size, min(wanted or sample_size(len(rows.columns), precise), rows.part.most_sampled)
    if not size:
        raise InputError(f"{rows.name} has no rows. Check that the data have been written.")

    def sample_of(found: Surveyed) -> Sample:
        check_usable(found, rows.columns, rows.name, missing)
        return sample_from(found, rows.columns, missing, dict(rows.left_out), rows.warnings)

    found = reader.read(Survey(rows.blocks[0].start, size, wanted, seed))
    if found.missing.any() and found.cell_mean is None:  # a checkpoint of version 1 knows complete rows only
        found = reader.read(ChoosySurvey(rows.blocks[0].start, size, wanted, seed, 0))
    sample = sample_of(found)
    if len(sample.values) < min(sample.rows, wanted // 2):  # most of the drawn rows were skipped
        needs = 1 if sample.keeps_gaps else len(sample.columns)
        sample = sample_of(
            reader.read(ChoosySurvey(rows.blocks[0].start, size, wanted * size // sample.rows, seed, needs))
        )
    if found.empty.any():
        reader.narrow(np.flatnonzero(~found.empty).tolist())
    return sample


def check_usable(found: Surveyed, columns: tuple[str, ...], name: str, missing: str) -> None:
    """Refuse a table with no row to use, or with gaps that the user ruled out."""
    if found.empty.all():
        raise NoRowsError(f"Every cell of {name} is missing. Check the data, and --missing-value.")
    if not found.complete and missing in ("skip", "error"):
        raise (InputError if missing == "error" else NoRowsError)(
            f"Each row of {name} lacks a value, so no complete row is left. {_blame(found, columns)} "
            'Or use the cells that each row has, with missing="keep".'
        )
    if found.complete < found.size and missing == "error":
        raise InputError(
            f"{found.size - found.complete:,} of the {found.size:,} rows of {name} lack a value. "
            f'{_blame(found, columns)} Or let such rows be used or skipped, with missing="keep" or "skip".'
        )


def sample_from(
    found: Surveyed,
    columns: tuple[str, ...],
    missing: str,
    left_out: dict[str, str],
    warnings: tuple[str, ...],
) -> Sample:
    """A survey's findings, without the columns that are empty throughout and the rows that are skipped."""
    gappy, partial = found.size - found.complete, found.size - found.complete - found.blank
    # Rows with no value at all are lost either way, and so count on neither side.
    keeps = missing == "keep" or (missing == "auto" and partial >= MOST_SKIPPED * (found.size - found.blank))
    filled, values = ~found.empty, found.sample
    if empty := [name for name, has in zip(columns, filled, strict=True) if not has]:
        values, left_out = values[:, filled], left_out | dict.fromkeys(empty, "empty throughout")
        warnings += (empty_warning(empty),)
    skipped = found.blank if keeps else gappy
    if keeps and missing == "auto":
        warnings += (
            f"{partial:,} of {found.size:,} rows ({percent(partial / found.size)}) lack a value. Skipping "
            "so many would bias the means, so each row counts with the cells that it has. "
            f"{_lacking(found, columns)}. Choose with --missing keep or --missing skip.",
        )
    elif 2 * skipped > found.size:
        share = f"{skipped:,} of {found.size:,} ({skipped / found.size:.0%})"
        warnings += (f"MOST ROWS WERE SKIPPED for missing values: {share}. {_blame(found, columns)}",)
    counts = found.size - (found.missing[filled] if keeps else np.full(filled.sum(), skipped))
    return Sample(
        Admission(keeps)(values).values if gappy else values,
        found.size - skipped,
        (found.own_mean if keeps else found.mean)[filled],
        counts.tolist(),
        tuple(name for name, has in zip(columns, filled, strict=True) if has),
        keeps,
        gappy,
        skipped,
        {name: int(count) for name, count in zip(columns, found.missing, strict=True) if count},
        left_out,
        warnings,
    )


def empty_warning(names: list[str]) -> str:
    """What to say of columns that are empty throughout."""
    return f"Left out, being empty in every row: {quoted(names)}."


def _lacking(found: Surveyed, columns: tuple[str, ...]) -> str:
    worst = int(np.where(found.empty, 0, found.missing).argmax())
    return f"Column {columns[worst]!r} lacks the most ({found.missing[worst]:,})"


def _blame(found: Surveyed, columns: tuple[str, ...]) -> str:
    return f"{_lacking(found, columns)}; to do without it, name it with --exclude."
