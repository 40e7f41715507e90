"""The labels of a `by` column: which rows have each, and the text that stands for one in a stored file."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from irstream.arrays import Integers
from irstream.table.rows import Cells, Rows
from irstream.text.wording import MOST_QUOTED, listing

NO_LABEL = ""  # the name of the group of rows without a label
# A text that is surely a number: it has no leading zero, as a postcode may, and it fits in 64 bits.
WHOLE_NUMBER = r"^(0|-?[1-9][0-9]{0,17})$"


def coded(cells: Cells) -> tuple[Integers, list[Any]]:
    """Each row's place in a list of labels, and that list. The missing label is None, and comes first."""
    import pandas as pd

    codes, labels = pd.factorize(cells.labels)
    return codes + 1, [None, *labels]


def members(cells: Cells) -> Iterator[tuple[Any, Integers]]:
    """Each label in a block, with its rows' places."""
    codes, labels = coded(cells)
    parts = np.split(codes.argsort(kind="stable"), np.bincount(codes, minlength=len(labels)).cumsum()[:-1])
    return ((label, places) for label, places in zip(labels, parts, strict=True) if len(places))


def name_of(label: Any) -> str:
    """A label as text, the same whichever type a format or a gap in the column has given it."""
    if label is None:
        return NO_LABEL
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, datetime):
        return str(label).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(label)).strip()


def with_names(rows: Rows) -> Rows:
    """The rows, with each label's name in its place."""
    return replace(rows, blocks=tuple(block.then(_named) for block in rows.blocks))


def _named(cells: Cells) -> Cells:
    codes, labels = coded(cells)
    return cells._replace(labels=np.array([name_of(label) for label in labels], object)[codes])


def groups_named(by: str, names: Iterable[str], most: int = MOST_QUOTED) -> str:
    """Such as "shop 'north', 'south' and 3 more"."""
    return f"{by} {listing((repr(name) if name else '(no label)' for name in names), most, None)}"
