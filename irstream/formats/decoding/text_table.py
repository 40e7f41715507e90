"""A table whose columns show only by their cells whether they hold numbers."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from irstream.formats.decoding.arrow_columns import arrow_labels
from irstream.formats.decoding.spellings import NO_LABEL
from irstream.formats.decoding.text_columns import TextColumn, settle
from irstream.table import columns
from irstream.table.collecting import Collector
from irstream.table.labels import WHOLE_NUMBER
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows


class TextTable:
    """Collects every column that may hold numbers, and at the end keeps those that did."""

    def __init__(
        self,
        names: Sequence[str],
        options: ReadOptions,
        source: str,
        reasons: Mapping[int, str] | None = None,
    ) -> None:
        self.names, self.options, self.source = names, options, source
        known = {**columns.index_reasons(names), **(reasons or {})}
        self.choice = columns.choose_columns(names, known, options, source)
        self._collector = Collector(len(self.choice.positions), np.dtype(float))
        self._integer_labels = True

    @property
    def size(self) -> int:
        """The number of rows so far."""
        return self._collector.size

    def add(self, values: Sequence[NDArray[np.floating]], labels: pa.Array | None) -> None:
        """Append rows: the numbers of each chosen column, and the texts of the `by` column."""
        if labels is not None:
            labels = pc.utf8_trim_whitespace(labels)
            labels = pc.if_else(pc.is_in(pc.utf8_lower(labels), pa.array(NO_LABEL)), None, labels)
            whole = pc.match_substring_regex(labels, WHOLE_NUMBER)
            self._integer_labels &= pc.all(whole).as_py() is not False
        self._collector.add(values, labels)

    def rows(self, texts: Mapping[int, TextColumn], remedy: str, nameless: Collection[int] = ()) -> Rows:
        """End the table, given each chosen column's tally. `remedy` is for one without numbers."""
        options = self.options
        reasons, notes = settle(texts, options, self.source, "line")
        for at, text in texts.items():
            if at in nameless and options.columns is None and not text.numbers + text.typos:
                reasons[at] = columns.EMPTY
        missing = tuple(str(value).removesuffix(".0") for value in options.missing_values)
        labeller = partial(_labels, missing, self._integer_labels)
        rows = self._collector.rows(self.names, self.choice, reasons, labeller, self.source, remedy)
        return replace(rows, warnings=tuple(notes))


def _labels(missing: Sequence[str], integers: bool, column: pa.ChunkedArray) -> NDArray[np.object_]:
    coded = column.combine_chunks().dictionary_encode()
    # macOS writes accents as separate characters, which would split a group in two.
    texts = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
    values = [None if text in missing else int(text) if integers else text for text in texts]
    return arrow_labels(pa.array(values, pa.int64() if integers else pa.large_string()).take(coded.indices))
