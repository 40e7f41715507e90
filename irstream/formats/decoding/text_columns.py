"""Turn a column of text into numbers, a batch at a time, keeping count of what would not parse."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from copy import copy

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from irstream.errors import InputError
from irstream.formats.decoding import spellings
from irstream.table.columns import DATES, TEXT
from irstream.table.options import ReadOptions
from irstream.text.wording import LONGEST_ITEM, excerpt

_PLAIN = {mark: rf"^-?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?$" for mark in ".,"}
# Only cells that could be a number are worth parsing one by one.
_POSSIBLE = r"^[^\pL]*(\d[eE])?[^\pL]*$|^[-+−]?(?i:inf|infinity|true|false)$"
_DATE = r"^\d{1,4}([-/.]\d{1,2}[-/.]\d|:\d\d)"
# Readings beyond what an instrument can measure, by the way in which leaving them out moves the mean.
_CENSORED = {
    "high": r"(?i)^([<≤]=?\s*([-+]?[.,]?\d|[lmrd][a-z]{1,2}$)|(n\.?d\.?|b[dq]l|blo?q|lod|loq|not detected)$)",
    "low": r"(?i)^[>≥]=?\s*([-+]?[.,]?\d|[ul][a-z]{2,3}$)",
}
_VOTERS = 200  # cells of a batch that are parsed one by one, to choose the decimal mark
_FEWEST_HUNDREDS = 3  # distinct numbers like 950 that make 1,046 look like a thousand
_TRIAL_CELLS = 8  # that are cast before a whole column is
_MOST_NOTES = 10  # more warnings of one kind would bury the others


class TextColumn:
    """One column's way of writing numbers, and its tally so far.

    `decimal` is the mark that the rest of the file uses, if known. `delimiter` hints at the file's region.
    """

    def __init__(
        self, name: str, options: ReadOptions, decimal: str | None = None, delimiter: str = ","
    ) -> None:
        self.name = name
        self._mark, self._file_mark, self._delimiter = options.decimal, decimal, delimiter
        given = [value.strip().lower() for value in options.missing_values if isinstance(value, str)]
        self._no_number = pa.array([*spellings.NO_NUMBER, *given])
        self._missing = options.missing_numbers
        self._start_tally()

    def _start_tally(self) -> None:
        self.numbers = self.typos = 0
        self.first_typo: tuple[int, str] | None = None
        self.typo_file = ""
        self._units: set[str] = set()
        self._dates = 0
        self._censored = dict.fromkeys(_CENSORED, 0)
        self._unclear: str | None = None
        self._assumed: str | None = None

    def parse(self, texts: pa.Array, places: NDArray[np.integer]) -> NDArray[np.float64]:
        """The numbers, with NaN for the rest. `places` gives each cell's line or row, for messages."""
        if self._mark is None:
            self._mark = self._choose_mark(texts)
        values = self._parse_plain(texts)
        if values is None:
            values = self._parse_mixed(texts, places)
        self.numbers += int(np.count_nonzero(values == values))
        if self._unclear and self.numbers > self.typos:
            raise InputError(
                f"In column {self.name!r}, {self._unclear} may have a decimal mark or a thousands mark. "
                "Say which mark is the decimal one, with --decimal . or --decimal ,"
            )
        return np.where(np.isin(values, self._missing), np.nan, values) if self._missing else values

    def fork(self) -> TextColumn:
        """A column that reads as this one now does, with a tally of its own, for rows parsed out of turn."""
        fork = copy(self)
        fork._start_tally()
        return fork

    def agrees_with(self, fork: TextColumn) -> bool:
        """Whether this one would have read the fork's rows alike, and learnt nothing from them."""
        return fork._mark == self._mark and not (self._unclear or fork._unclear)

    def absorb(self, other: TextColumn, file: str = "") -> None:
        """Add the tally of a fork, or of the same column in one more file."""
        self.numbers, self.typos = self.numbers + other.numbers, self.typos + other.typos
        self._dates, self._units = self._dates + other._dates, self._units | other._units
        self._assumed = self._assumed or other._assumed
        self._censored = {bias: count + other._censored[bias] for bias, count in self._censored.items()}
        if other.first_typo and not self.first_typo:
            self.first_typo, self.typo_file = other.first_typo, file and f" of {file}"

    def reason(self, *, asked_for: bool) -> str | None:
        """Why the column is left out, if it is: most of its cells are not numbers."""
        if self.numbers >= self.typos or (asked_for and self.numbers):
            return None
        if self._dates > self.typos / 2:
            return DATES
        return f"{TEXT}, with {self.numbers:,} numbers among it" if self.numbers else TEXT

    def notes(self, place: str) -> list[str]:
        """What the user should know about a column that is read. `place` is "line" or "row"."""
        notes = []
        for bias, censored in self._censored.items():
            if censored:
                notes.append(
                    f"Column {self.name!r} has {censored:,} of its {self.numbers + self.typos:,} readings "
                    f"{'below' if bias == 'high' else 'above'} a detection limit. They are read as missing, "
                    f"so its mean is too {bias}. Replace them with numbers, such as the limit."
                )
        if self.first_typo and self.typos > sum(self._censored.values()):
            where, text = self.first_typo
            count = (
                "1 cell that is not a number"
                if self.typos == 1
                else f"{self.typos:,} cells that are not numbers"
            )
            notes.append(
                f"Column {self.name!r} has {count}, read as missing (first on {place} {where:,}"
                f"{self.typo_file}: {excerpt(text)}). Correct the input, or pass that text as "
                "--missing-value."
            )
        if self._units:
            signs = " and ".join(sorted(self._units))
            notes.append(f"Column {self.name!r} is read as it is written, ignoring the sign {signs}.")
        if self._assumed:
            notes.append(
                f"In column {self.name!r}, {self._assumed} is read as {self._assumed.replace(',', '')}. "
                "If the comma is a decimal mark, pass --decimal ,"
            )
        return notes

    def _choose_mark(self, texts: pa.Array) -> str | None:
        if not _may_hold(texts, b".,"):
            return None
        marked = texts.filter(pc.match_substring_regex(texts, r"[.,]\d"))
        if not len(marked):
            return None
        other = {".": ",", ",": "."}.get(self._file_mark or "")
        if other and not pc.any(pc.match_substring(marked, other)).as_py():
            if self._looks_grouped(texts, marked):
                self._unclear = marked[0].as_py()
            return self._file_mark
        voters = marked.take(np.arange(0, len(marked), -(-len(marked) // _VOTERS)))
        votes = spellings.decimal_votes(voters.to_pylist())
        if votes.decimal is None and not votes.unclear:
            return self._file_mark
        # A column overrules its file only if it is clear throughout: one typo must not turn 1.234 into 1234.
        if self._file_mark and votes.unclear and max(votes.points, votes.commas) <= len(votes.unclear):
            return self._file_mark
        if votes.decimal:
            return votes.decimal
        example = votes.unclear[0]
        beside_integers = pc.any(pc.match_substring_regex(texts, r"^\s*-?\d{1,3}\s*$")).as_py()
        if "," in example and self._delimiter == ",":
            self._assumed = example
        elif "," in example or self._delimiter == ";" or (self._delimiter != "," and beside_integers):
            self._unclear = example
        return "."

    def _looks_grouped(self, texts: pa.Array, marked: pa.Array) -> bool:
        """Whether it runs like 950, 987, 1,046, though that is the file's decimal mark."""
        if self._file_mark == "." and self._delimiter == ",":
            return False
        if not pc.all(pc.match_substring_regex(marked, r"^\s*-?[1-9]\d{0,2}[.,]\d{3}\s*$")).as_py():
            return False
        hundreds = texts.filter(pc.match_substring_regex(texts, r"^\s*\d{3}\s*$"))
        return len(hundreds.unique()) >= _FEWEST_HUNDREDS

    def _parse_plain(self, texts: pa.Array) -> NDArray[np.float64] | None:
        """The usual case, at Arrow's speed: nothing but plain numbers."""
        if self._mark == ",":
            if pc.any(pc.match_substring(texts, ".")).as_py():
                return None
            texts = pc.replace_substring(texts, ",", ".")
        with suppress(pa.ArrowInvalid):
            texts[:_TRIAL_CELLS].cast(pa.float64())  # Arrow is slow to fail on a long column of text
            return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return None

    def _parse_mixed(self, cells: pa.Array, places: NDArray[np.integer]) -> NDArray[np.float64]:
        """Each distinct text is looked at once."""
        mark = self._mark or self._file_mark or "."
        coded = cells.fill_null("").dictionary_encode()
        texts, codes = pc.utf8_trim_whitespace(coded.dictionary), coded.indices.to_numpy()
        counts = np.bincount(codes, minlength=len(texts))
        values = np.full(len(texts), np.nan)
        filled = ~_mask(pc.is_in(pc.utf8_lower(texts), self._no_number))
        plain = filled & _mask(pc.match_substring_regex(texts, _PLAIN[mark]))
        values[plain] = pc.replace_substring(texts.filter(plain), ",", ".").cast(pa.float64()).to_numpy()
        dates = _mask(pc.match_substring_regex(texts, _DATE))
        short = pc.binary_length(texts).to_numpy() <= spellings.LONGEST_NUMBER
        odd = filled & short & ~plain & ~dates & _mask(pc.match_substring_regex(texts, _POSSIBLE))
        if odd.any():
            numbers = [spellings.read_number(text, mark) for text in texts.filter(odd).to_pylist()]
            self._units.update(number.unit for number in numbers if number and number.unit)
            values[odd] = [number.value if number else np.nan for number in numbers]
        self._dates += int(counts[dates].sum())
        if (typos := filled & np.isnan(values)).any():
            self.typos += int(counts[typos].sum())
            for bias, pattern in _CENSORED.items():
                censored = _mask(pc.match_substring_regex(texts.filter(typos), pattern))
                self._censored[bias] += int(counts[typos][censored].sum())
            first = typos[codes].argmax()
            self.first_typo = self.first_typo or (
                int(places[first]),
                texts[codes[first]].as_py()[:LONGEST_ITEM],
            )
        return values[codes]


def _may_hold(texts: pa.Array, letters: bytes) -> bool:
    """A look at all the cells' bytes at once, which is far quicker than one at each cell."""
    content = bytes(texts.buffers()[2] or b"")
    return any(letter in content for letter in letters)


def _mask(flags: pa.Array) -> NDArray[np.bool_]:
    return flags.to_numpy(zero_copy_only=False)


def settle(
    texts: Mapping[int, TextColumn], options: ReadOptions, source: str, place: str
) -> tuple[dict[int, str], list[str]]:
    """Once all is read: which of the text columns are left out and why, and the warnings about the others."""
    reasons, notes = {}, []
    for at, text in texts.items():
        reason = text.reason(asked_for=options.columns is not None)
        if reason is None:
            notes += text.notes(place)
        elif options.columns is None:
            reasons[at] = reason
        else:
            where, example = text.first_typo or (0, "")
            raise InputError(
                f"Column {text.name!r} of {source} holds {reason}, not numbers ({place} {where:,}"
                f"{text.typo_file}: {excerpt(example)}). Leave it out of --columns, or check --decimal."
            )
    return reasons, first_notes(notes, "columns")


def first_notes(notes: list[str], subject: str) -> list[str]:
    """The first few warnings, and one that counts the rest."""
    if len(notes) <= _MOST_NOTES:
        return notes
    return [
        *notes[:_MOST_NOTES],
        f"There are {len(notes) - _MOST_NOTES:,} more such warnings about {subject}.",
    ]
