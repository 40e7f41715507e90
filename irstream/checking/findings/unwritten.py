"""`missing`, for chunks that were never written."""

from __future__ import annotations

from collections.abc import Iterator

from irstream.checking.levels import Levels
from irstream.checking.verdict import Finding
from irstream.table.rows import Rows
from irstream.text.wording import count_of_rows


def unwritten_chunks(rows: Rows, levels: Levels) -> Iterator[Finding]:
    """Such chunks read as numbers, so even one of them warns."""
    spans = rows.origin.unwritten(0)
    count = sum(map(len, spans))
    if count and levels.reached(1.0):
        message = (
            f"Chunks that hold {count_of_rows(count)} were never written, the first at row "
            f"{spans[0].start:,}, and were read as the store's fill value."
        )
        yield Finding("missing", levels.reached(count / rows.size) or "warn", [], message, count / rows.size)
