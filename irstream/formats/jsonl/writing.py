"""JSON Lines: each row's text is copied, and never parsed and printed again."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa

from irstream.formats.csv.encoding import repair
from irstream.formats.csv.notation import Notation
from irstream.formats.csv.records import Record
from irstream.formats.csv.stretches import Batch, batched
from irstream.formats.jsonl.lines import PADDING, cells_of, json_rows
from irstream.formats.split import note_names


class JsonNotation(Notation):
    """Adds the quarantine's keys to each object. A broken line becomes the text of one more key."""

    def batches(self) -> Iterator[Batch]:
        return batched(json_rows(self.origin), self.origin)

    def rows(self, batch: Batch, notes: pa.Table) -> str:
        return "".join(map(self._row, batch, *notes.to_pydict().values()))

    def _row(self, record: Record, position: int, score: float | None, reason: str) -> str:
        cells, body = cells_of(record.text), record.text.rstrip("\r\n")
        finite = score if score is not None and math.isfinite(score) else None
        notes = dict(zip(self._names, (position, finite, reason), strict=True))
        if cells is None:
            notes[self._names[2]] = "not one JSON object with distinct keys"
            notes[self._names[0].removesuffix("row") + "text"] = repair(body)
        start = body.rstrip(PADDING).removesuffix("}") + ", " if cells else "{"
        return start + json.dumps(notes)[1:] + (record.text[len(body) :] or "\n")

    @cached_property
    def _names(self) -> list[str]:
        return note_names(self.origin.names)
