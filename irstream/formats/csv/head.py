"""The first lines of a text table, and what each looks like: a row, a header or units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from irstream.errors import InputError
from irstream.formats.csv.records import Record
from irstream.formats.decoding.spellings import is_missing, is_number, read_number
from irstream.table.columns import all_named
from irstream.table.options import ReadOptions

_ROWS_JUDGED = 50  # enough to outvote a few typos, and few enough to parse cell by cell
_YEARS = range(1800, 2200)  # a first line of such whole numbers may name the columns
# From so many numbers on, a first line that rises, or that goes in even steps, is seldom a row by chance.
_FEWEST_RISING, _FEWEST_EVEN = 6, 4
_STEP_DECIMALS = 9  # so that the steps of 0.1, 0.2, 0.3 are equal, which as floats they are not
_SHOWN_LETTERS = 60  # of a line in doubt: several cells of it


class Line(NamedTuple):
    """A record with its trimmed cells."""

    record: Record
    cells: list[str]

    @property
    def is_remark(self) -> bool:
        """Whether it begins as a comment or a code fence does."""
        text = self.record.text.lstrip()
        if re.match(r"#(?! |N/A|\d|[,;\t|])", text):  # "#ff0000,5" is a row
            return not any(map(is_number, self.cells))
        return text.startswith(("# ", "```")) and not text.startswith("# of ")

    @property
    def last_line(self) -> int:
        return self.record.last_line


class Layout(NamedTuple):
    """The columns' names, the header's text, the number of lines before the first row, and warnings."""

    names: tuple[str, ...]
    header: str | None
    skip_lines: int
    warnings: list[str]


class Head:
    """The start of a file, and which of its columns hold numbers."""

    def __init__(self, lines: list[Line], width: int, options: ReadOptions) -> None:
        self.lines, self.width = lines, width
        self._missing = {value for value in options.missing_values if isinstance(value, str)}
        full = [line for line in lines if len(line.cells) == width] or lines
        self._body = full[len(full) // 2 :][-_ROWS_JUDGED:]
        self.numeric = list(range(width))
        numbers = [at for line in self._body for at in self.numbers(line)]
        words = [at for line in self._body for at in self._words(line)]
        balance = dict.fromkeys(numbers, 0)
        for at, step in (*((at, 1) for at in numbers), *((at, -1) for at in words if at in balance)):
            balance[at] += step
        self.numeric = sorted(at for at, lead in balance.items() if lead >= 0)

    def numbers(self, line: Line) -> list[int]:
        """The numeric columns in which this line has a number."""
        return [at for at in self.numeric if at < len(line.cells) and is_number(line.cells[at])]

    def _words(self, line: Line) -> list[int]:
        """The numeric columns in which this line has some other text."""
        cells = ((at, line.cells[at]) for at in self.numeric if at < len(line.cells))
        return [
            at for at, cell in cells if not (is_number(cell) or is_missing(cell) or cell in self._missing)
        ]

    def first_row(self) -> Line:
        """The first line that looks like data. With no numbers to go by, the second line."""
        if not self.numeric:
            wide = [line for line in self.lines if len(line.cells) >= self.width] or self.lines
            return wide[min(1, len(wide) - 1)]
        usual = median(len(self.numbers(line)) for line in self._body)
        start = 0
        # Export details such as "Rows,344" look like data, but a blank line and a full header follow them.
        for at, (before, line) in enumerate(pairwise(self.lines[:_ROWS_JUDGED]), 1):
            if self._is_full_header(before):
                break
            if line.record.line > before.last_line + 1 and self._is_full_header(line):
                start = at
        for line in self.lines[start:]:
            count = len(self.numbers(line))
            if count > usual / 2 and count >= len(self._words(line)) and 2 * len(line.cells) > self.width:
                return line
        return self._body[0]

    def first_without_header(self, first: Line) -> Line:
        """Where the rows start, counting those just above `first` whose numbers are missing."""
        for line in reversed(self.lines[: self.lines.index(first)]):
            adjacent = line.last_line + 1 == first.record.line
            if not adjacent or len(line.cells) != self.width or self._words(line):
                break
            if not (self._named(line) or self.numbers(line)):  # a title, padded with delimiters
                break
            first = line
        return first

    def best_header(self, above: Sequence[Line]) -> Line | None:
        """The line above the first row that names the most columns."""
        lines = [line for line in above if not line.is_remark]
        named = [line for line in lines if 2 * len(self._named(line)) >= max(len(self.numeric), 1)]
        # A row of "NA" names nothing, but "Na" is sodium.
        named = [line for line in named if any(not is_missing(n) or n == "Na" for n in self._named(line))]
        named = [line for line in named if self.width == 1 or len(line.cells) > 1] if self.numeric else lines
        if named:
            # Of equals, the first after the last blank line wins: units and rows with typos come later.
            gaps = [line.record.line for a, line in pairwise(named) if line.record.line > a.last_line + 1]
            return max(
                named,
                key=lambda line: (
                    len(self._named(line)),
                    len(set(line.cells) - {""}),
                    sum(line.record.line >= gap for gap in gaps),
                ),
            )
        if above and above[-1].is_remark:  # numpy.savetxt writes its header as a comment
            first, *rest = above[-1].cells
            cells = [first.lstrip("# "), *rest] if first.lstrip("# ") else rest
            if len(cells) == self.width and not any(map(is_number, cells)):
                return above[-1]._replace(cells=cells)
        return None

    def is_header(self, line: Line, source: str) -> bool:
        """Whether a first line with numbers is a header all the same, as with years or pandas' 0, 1, 2."""
        others = [other for other in self.lines if other.record.line > line.record.line][:_ROWS_JUDGED]
        if not others:
            return not self.numeric
        values = self._values(line)
        steps = _steps(values)
        rest = [self._values(other) for other in others]
        is_series = len(steps) == 1 and steps != {0}
        if is_series and all(_steps(row) == steps for row in rest[:2]):
            is_series = False
        unnamed_first = line.cells[0] == "" and all(other.cells[0] for other in others)
        written_whole = all(line.cells[at].isdigit() for at in self.numbers(line))
        if line.cells == ["0"]:  # the name of a pandas Series that has none
            return all("." in other.cells[0] for other in others)
        if written_whole and values == list(range(len(values))) and (is_series or unnamed_first):
            if unnamed_first or any(value % 1 for row in rest for value in row):
                return True
        elif len(values) > 1 and written_whole and all(value in _YEARS for value in values):
            if not all(value in _YEARS for row in rest for value in row):
                return True
            is_series = False
        else:
            # Wavelengths or depths rise across a header, as measurements seldom do.
            rises = [all(a < b for a, b in pairwise(row)) for row in (values, *rest)]
            alone_rises = len(values) >= _FEWEST_RISING and rises[0] and not any(rises[1:])
            is_series = (is_series and len(values) >= _FEWEST_EVEN) or alone_rises
        if is_series or self._words(line):
            raise InputError(
                f"Line {line.record.line} of {source} may be the header or a row of data "
                f"({line.record.text.strip()[:_SHOWN_LETTERS]!r}). Pass --header or --no-header."
            )
        return False

    def is_units(self, line: Line) -> bool:
        """Whether a line between the header and the first row describes the columns."""
        words = [line.cells[at] for at in self._words(line)]
        bracketed = all(re.fullmatch(r"[\[(].*[\])]", word) for word in words)
        return not self.numbers(line) and (len(words) > 1 or (bool(words) and bracketed))

    def names(self, header: Line, source: str) -> tuple[str, ...]:
        """One distinct name for each column, with pandas' names for those that have none."""
        cells = list(map(tidy, header.cells))
        rows = [line.cells for line in self._body if line is not header]
        if any(any(row[len(cells) : self.width]) for row in rows):
            firsts = [row[0] for row in rows]
            counted = all(map(str.isdigit, firsts)) and all(int(b) - int(a) == 1 for a, b in pairwise(firsts))
            quoted = all(line.record.text.startswith('"') for line in self._body)
            labelled = (counted or quoted or 0 not in self.numeric) and len(set(firsts)) == len(firsts)
            if len(cells) + 1 != self.width or not labelled:
                raise InputError(
                    f"The header on line {header.record.line} of {source} has {len(cells)} cells and the "
                    f"rows have {self.width}. Set --delimiter or --skip-lines, or quote the cells that hold "
                    "the delimiter."
                )
            cells.insert(0, "")  # R writes no name above its row names
        cells += [""] * (self.width - len(cells))
        return all_named(cells)

    def _named(self, line: Line) -> set[str]:
        """The distinct names that this line would give the numeric columns, were it one cell short or not."""
        cells = [""] * (len(line.cells) == self.width - 1 and line.record.text[0] == '"') + line.cells
        return {
            cells[at] for at in self.numeric if at < len(cells) and cells[at] and not is_number(cells[at])
        }

    def _is_full_header(self, line: Line) -> bool:
        return len(self._words(line)) == len(self.numeric) and sum(map(bool, line.cells)) >= self.width - 1

    def _values(self, line: Line) -> list[float]:
        cells = (line.cells[at] for at in self.numbers(line))
        return [
            number.value for cell in cells if (number := read_number(cell, ".") or read_number(cell, ","))
        ]


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).strip("\ufeff").split())


def _steps(values: Sequence[float]) -> set[float]:
    return {round(after - before, _STEP_DECIMALS) for before, after in pairwise(values)}
