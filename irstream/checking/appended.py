"""Which rows of a growing table are new and completely written."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xxhash

from irstream.arrays import Floats
from irstream.checking.entry import Mark
from irstream.checking.verdict import Finding
from irstream.engine.reductions import reduce_blocks
from irstream.errors import InputError
from irstream.formats.opening import open_new_rows, open_rows
from irstream.formats.protocol import START_AGAIN
from irstream.observer import observer
from irstream.table.columns import match_columns
from irstream.table.options import ReadOptions
from irstream.table.rows import Cells, Rows
from irstream.text.wording import count_of_rows

_MARKED_ROWS = 32  # the last checked, whose checksums show that the table is still the same one


class Appended(NamedTuple):
    """The rows that are ready, and their `mark` if they are enough. `unfinished` rows follow them."""

    rows: Rows
    start: int
    mark: Mark | None
    unfinished: int
    findings: list[Finding]


def appended(data: Any, options: ReadOptions, watermark: Mark | None, fewest: int) -> Appended:
    """The rows after the watermark. Refuses a table that is not the one that the watermark was set on."""
    start, bookmark = (watermark.stop, watermark.bookmark) if watermark else (0, None)
    new = open_new_rows(data, options, bookmark)
    if watermark and (new is None) != (bookmark is None):
        raise InputError(f"This history is that of a table in another format. {START_AGAIN}")
    if new is None:
        return _by_position(open_rows(data, options), watermark, fewest)
    blocks = tuple(block._replace(start=start + block.start) for block in new.blocks)
    mark = Mark(start + new.size, 0, {}, new.origin.bookmark()) if new.size >= fewest else None
    return Appended(replace(new, blocks=blocks), start, mark, 0, [])


def _by_position(rows: Rows, watermark: Mark | None, fewest: int) -> Appended:
    start = watermark.stop if watermark else 0
    if watermark:
        _verify(rows, watermark)
    gaps = rows.origin.unwritten(start)
    stop, findings = gaps[0].start if gaps else rows.size, []
    if gaps and stop < rows.size - sum(map(len, gaps)):
        message = (
            f"Chunks were never written from row {stop:,}, though later ones were. Rows from there on wait "
            "until the gap is filled. If its values are real, write them with write_empty_chunks=True."
        )
        findings.append(Finding("missing", "warn", [], message, len(gaps[0]) / (rows.size - start)))
    stop = max(min(stop, rows.size - rows.origin.unfinished()), start)
    mark = None
    while not mark and stop - start >= fewest:
        # Only the last block is read, and the ones before it while they hold nothing but fill values.
        last = rows.between(start, stop).blocks[-1]
        stop, values = _tail(rows.between(last.start, stop), rows.origin.fill_values())
        if len(values) and stop - start >= fewest:
            mark = Mark(stop, len(values), _checksums(rows, values))
    return Appended(replace(rows.between(start, stop), warnings=()), start, mark, rows.size - stop, findings)


def waiting(new: Appended, fewest: int) -> str:
    """The summary of a run that checked nothing."""
    size = new.rows.size
    parts = [f"{count_of_rows(size, 'new')} will wait until there are {fewest:,}"] if size else []
    if new.unfinished:
        parts.append(f"{count_of_rows(new.unfinished)} will wait for an append that is still under way")
    return f"Nothing was checked: {', and '.join(parts) or 'there are no new rows to wait for or check'}."


def _verify(rows: Rows, mark: Mark) -> None:
    if rows.size < mark.stop:
        raise InputError(
            f"{rows.name} has {count_of_rows(rows.size)}, but {mark.stop:,} were already checked: it has "
            f"shrunk or been replaced. {START_AGAIN}"
        )
    found = list(_checksums(rows, _tail(rows.between(mark.stop - mark.rows, mark.stop), None)[1]).values())
    places = match_columns(list(mark.checksums), rows.columns)
    same = [
        found[at] == sum_ for at, sum_ in zip(places, mark.checksums.values(), strict=True) if at is not None
    ]
    if not (same and all(same)):
        raise InputError(
            f"The rows of {rows.name} before row {mark.stop:,} are not those that were checked: it has been "
            f"replaced or rewritten, or this history is another table's. {START_AGAIN}"
        )


def _checksums(rows: Rows, values: Floats) -> dict[str, str]:
    """One a column, so that a column that is lost or new is a finding and no reason to refuse."""
    # A CSV or Parquet column can change its precision as the table grows, and a NaN has many bit patterns.
    with np.errstate(over="ignore"):
        columns = np.where(np.isnan(values), np.inf, values).astype("<f4").T
    return {
        name: xxhash.xxh32_hexdigest(column.tobytes())
        for name, column in zip(rows.columns, columns, strict=True)
    }


@dataclass(frozen=True)
class _Tail:
    """The pass that gives the last few rows and their end, less any final rows of only `fill` values."""

    fill: list[float] | None
    label = "last rows"

    def block(self, cells: Cells, start: int) -> tuple[int, Floats]:
        values = cells.values
        if self.fill is not None:
            written = np.flatnonzero(~(np.isin(values, self.fill) | np.isnan(values)).all(1))
            values = values[: written.max(initial=-1) + 1]
        return start + len(values), values[-_MARKED_ROWS:].copy()

    def merge(self, left: tuple[int, Floats], right: tuple[int, Floats]) -> tuple[int, Floats]:
        return right[0], np.concatenate((left[1], right[1]))[-_MARKED_ROWS:]


def _tail(rows: Rows, fill: list[float] | None) -> tuple[int, Floats]:
    return observer().stage(_Tail.label, lambda: reduce_blocks(rows, _Tail(fill))[0])
