"""Headers of several lines."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

from irstream.formats.csv.head import Head, Layout, Line, tidy
from irstream.formats.decoding.spellings import is_missing
from irstream.table.columns import all_named, joined

_MOST_LEVELS = 6  # lines that are searched for such a header


class Levels:
    """A header of several levels, as pandas writes one: a line a level, and perhaps one for the index."""

    def __init__(self, table: Head) -> None:
        self._table = table
        self._first = next((at for at in table.numeric if at), table.width)  # what comes before is an index

    def layout(self, source: str) -> Layout | None:
        """None unless the table begins with such a header."""
        levels, index = self._find()
        if len(levels) < 2 or self._repeats(levels):
            return None
        # Without a line for the index, only names that repeat show that they go on below.
        plain = self._repeats(levels[:-1]) and not any(map(self._table.numbers, levels[1:]))
        if not (plain or index):
            return None
        names = [joined(map(tidy, cells)) for cells in zip(*(line.cells for line in levels), strict=True)]
        if index:
            names = [tidy(own) or name for own, name in zip(index.cells, names, strict=True)]
        lines = [*levels, index] if index else levels
        doubt = (
            f"The first {len(lines)} lines of {source} are taken for one header. If that is wrong, set "
            "--skip-lines and --header."
        )
        return Layout(
            all_named(names),
            "".join(line.record.text for line in lines),
            lines[-1].last_line,
            [] if plain else [doubt],
        )

    def _find(self) -> tuple[list[Line], Line | None]:
        table, top = self._table, self._table.lines[0]
        names = top.cells[self._first :]
        if len(top.cells) != table.width or not names or not all(names) or table.numbers(top):
            return [], None
        levels = [top]
        for line in table.lines[1:_MOST_LEVELS]:
            cells = line.cells[self._first :]
            if line.record.line != levels[-1].last_line + 1 or len(line.cells) != table.width:
                break
            if not any(cells):  # the index's names, or a row without values, whose label has digits as a rule
                if not re.match(r"[-+]?\d", line.cells[0]):
                    return levels, line
                break
            is_row = table.numbers(line) and not self._repeats(levels)
            if is_row or any(cell and is_missing(cell) for cell in cells):
                break
            levels.append(line)
        return list(takewhile(lambda line: not table.numbers(line), levels)), None

    def _repeats(self, levels: Sequence[Line]) -> bool:
        names = list(zip(*(line.cells[self._first :] for line in levels), strict=True))
        return len(set(names)) < len(names)
