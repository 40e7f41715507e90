"""Which of a source's columns are read."""

from __future__ import annotations

from collections.abc import Sequence

MAX_COLUMNS = 8192


def match_columns(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """The position in `available` of each wanted name, or None.

    Exact matches come first. The names left over match if they differ only in case and spaces, and only
    one column does so.
    """
    exact = {name: position for position, name in reversed(list(enumerate(available)))}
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
    return "".join(name.split()).casefold()
