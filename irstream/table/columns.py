"""Which of a source's columns are read."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import NamedTuple

from irstream.errors import InputError, NoRowsError
from irstream.table.options import ReadOptions
from irstream.text.wording import listing

MAX_COLUMNS = 2**20  # a global grid of a quarter degree fits
MOST_NAMES = 2**22  # past this many, even listing their names to pick a few is a large allocation
MATRIX_COLUMNS = 8192  # the most for which a covariance matrix is held
_MOST_COMPARED = 8192  # names that are searched for one like a misspelt one: more would take seconds
# Why a column is left out. Those in `ON_REQUEST` are read if the user names them.
TEXT = "text"
DATES = "dates or times"
NESTED = "nested or binary values"
COMPLEX = "complex numbers"
ROW_NUMBERS = "row numbers or an index"
CATEGORIES = "categories"
PARTITION = "a partition key"
EMPTY = "no name and no values"
EXCLUDED = "excluded"
ON_REQUEST = (TEXT, ROW_NUMBERS, CATEGORIES, PARTITION, EMPTY)

UNNAMED = "Unnamed: "  # with its position, what pandas calls a column without a name
_INDEX_NAME = re.compile(rf"{UNNAMED}0(\.\d+)?|__index_level_\d+__|__null_dask_index__")


class Choice(NamedTuple):
    """The positions of the columns to read and of the `by` column, and the reason for each left out."""

    positions: list[int]
    by: int | None
    left_out: dict[str, str]


def choose_columns(
    names: Sequence[str], reasons: Mapping[int, str], options: ReadOptions, source: str
) -> Choice:
    """Apply `columns`, `exclude` and `by`. `reasons` says which positions do not hold plain numbers."""
    by = None if options.by is None else _find([options.by], names, "--by", source, parts=False)[0]
    excluded = dict.fromkeys(sorted(_find(options.exclude, names, "--exclude", source)), EXCLUDED)
    reasons = {**reasons, **excluded}
    if options.columns is None:
        positions = [at for at in range(len(names)) if at not in reasons and at != by]
        left_out = {names[at]: reason for at, reason in sorted(reasons.items()) if at != by}
        unfit = {name: reason for name, reason in left_out.items() if reason == COMPLEX}
    else:
        named = _find(options.columns, names, "--columns", source)
        positions = [at for at in named if at != by and at not in excluded]
        left_out = {names[at]: EXCLUDED for at in excluded if at != by}
        unfit = {names[at]: reasons[at] for at in positions if reasons.get(at, TEXT) not in ON_REQUEST}
    if unfit:
        name, reason = next(iter(unfit.items()))
        raise InputError(
            f"Column {name!r} of {source} holds {reason}, which have no mean here. "
            "Convert it to real numbers, or choose other columns with --columns."
        )
    if not positions:
        raise no_numbers(source, left_out, "Exclude fewer columns." * bool(excluded))
    check_width(len(positions), source)
    return Choice(positions, by, left_out)


def check_width(count: int, source: str) -> None:
    """Refuse more columns than the limit."""
    if count > MAX_COLUMNS:
        remedy = "Choose fewer with --columns or"
        if count > MOST_NAMES:
            remedy = f"Save a part of them, of up to {MOST_NAMES:,} if --columns is to choose from it. Or"
        raise InputError(
            f"There are {count:,} columns to read in {source}, and the limit is {MAX_COLUMNS:,}. {remedy}, "
            "if the rows run along another axis, name it with --dimension."
        )


def check_matrix_width(count: int, source: str, purpose: str) -> None:
    """Refuse more columns than a covariance matrix is held for, which `purpose` needs."""
    if count > MATRIX_COLUMNS:
        raise InputError(
            f"There are {count:,} columns to read in {source}, and the limit for {purpose} is "
            f"{MATRIX_COLUMNS:,}. Choose fewer with --columns. Or use `estimate` (robust_mean) or `clean` on "
            f"the data alone, which take up to {MAX_COLUMNS:,} columns."
        )


def no_numbers(source: str, left_out: Mapping[str, str], remedy: str = "") -> InputError:
    """The refusal of a source without a numeric column."""
    found = listing(f"{name!r} ({reason})" for name, reason in left_out.items())
    return InputError(
        f"There is no column of numbers in {source}{f': it has {found}' if found else ''}. "
        + (remedy or "Check the input. To read numbers that are stored as text, name them with --columns.")
    )


def no_rows(source: str) -> InputError:
    """The refusal of a source without a row."""
    return NoRowsError(f"There are no rows in {source}. Check the path, and the step that wrote the data.")


def index_reasons(names: Sequence[str]) -> dict[int, str]:
    """The columns whose names show that they are a data frame's saved index."""
    return {at: ROW_NUMBERS for at, name in enumerate(names) if _INDEX_NAME.fullmatch(name)}


def joined(levels: Iterable[object]) -> str:
    """One name for a column that has one on each of several levels."""
    return " ".join(map(str, levels)).strip()


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with ".1", ".2", … after each repeat, as pandas does it."""
    names = list(names)
    taken, repeats = set(names), dict[str, int]()
    for at, name in enumerate(names):
        if name in repeats:
            while names[at] in taken:
                repeats[name] += 1
                names[at] = f"{name}.{repeats[name]}"
            taken.add(names[at])
        repeats.setdefault(name, 0)
    return names


def all_named(names: Iterable[str]) -> tuple[str, ...]:
    """Distinct names, with one made up for each that is empty."""
    return tuple(distinct(name or f"{UNNAMED}{at}" for at, name in enumerate(names)))


def match_columns(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """The position in `available` of each wanted name, or None.

    Exact matches come first. The names left over match if they differ only in case and spaces, and only
    one column does so.
    """
    sought = set(wanted)
    exact = dict(reversed([(name, at) for at, name in enumerate(available) if name in sought]))
    found = [exact.get(name) for name in wanted]
    if None not in found:
        return found
    taken = set(found)
    loose: dict[str, list[int]] = {}
    for position, name in enumerate(available):
        if position not in taken:
            loose.setdefault(_fold(name), []).append(position)
    for index, name in enumerate(wanted):
        if found[index] is None and len(loose.get(_fold(name), ())) == 1:
            found[index] = loose[_fold(name)].pop()
    return found


def _fold(name: str) -> str:
    if name.startswith("('") and name.endswith("')"):  # several levels, as a Parquet file stores them
        name = joined(name[2:-2].split("', '"))
    return "".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _find(
    wanted: Sequence[str | int], names: Sequence[str], option: str, source: str, *, parts: bool = True
) -> list[int]:
    """An integer is a position. A text is a name or, if no column has that name, a position.

    With `parts`, it may also be what several columns are part of: `a` stands for `a[0]`, `a[1]` and `a.x`.
    """
    texts = [str(item) for item in wanted if not isinstance(item, Integral)]
    matches = iter(match_columns(texts, names))
    positions: dict[int, None] = {}
    for item in wanted:
        at = None if isinstance(item, Integral) else next(matches)
        if at is None and re.fullmatch(r"-?[0-9]{1,18}", str(item)) and -len(names) <= int(item) < len(names):
            at = int(item) % len(names)
        if at is None and parts:
            starts = (f"{_fold(str(item))}[", f"{_fold(str(item))}.")
            if within := [place for place, name in enumerate(names) if _fold(name).startswith(starts)]:
                positions |= dict.fromkeys(within)
                continue
        if at is None:
            close = get_close_matches(str(item), names[:_MOST_COMPARED])
            hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else ""
            raise InputError(
                f"{option}: there is no column {item!r} in {source}. "
                + (hint or f"Choose from {listing(map(repr, names))}.")
            )
        if at in positions:
            raise InputError(f"{option} names the column {names[at]!r} twice. Name it once.")
        positions[at] = None
    return list(positions)
