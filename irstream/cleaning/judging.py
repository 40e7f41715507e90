"""The pass that decides which rows are quarantined, and why."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from irstream.arrays import Floats
from irstream.engine.reductions import reduce_blocks
from irstream.formats.split import NOTES, Split, save_notes
from irstream.model.judge import Judge
from irstream.observer import observer
from irstream.storage.drafts import Draft
from irstream.table.rows import Cells, Rows
from irstream.text.wording import quoted

_NAMED_GAPS = 3


def split_rows(rows: Rows, judge: Judge, draft: Draft) -> Split:
    """Judge every row, in one pass."""
    places = {name: place for place, name in enumerate(rows.columns)}
    judged, judging = rows.take([places[name] for name in judge.columns]), _Judging(judge, draft)
    counts = observer().stage(judging.label, lambda: reduce_blocks(judged, judging)[0])
    return Split(
        draft, np.array([*(block.start for block in rows.blocks), rows.size]), np.cumsum([0, *counts])
    )


@dataclass(frozen=True)
class _Judging:
    judge: Judge
    draft: Draft
    label = "judging"

    def block(self, cells: Cells, start: int) -> list[int]:
        _, scores, flagged = self.judge(cells.values)
        skipped = np.isnan(scores)
        reasons = np.empty(len(scores), object)
        if flagged.any():
            reasons[flagged] = self.judge.reasons(cells.values[flagged])
        if skipped.any():
            reasons[skipped] = _gap_reasons(cells.values[skipped], self.judge.columns)
        quarantined = np.flatnonzero(flagged | skipped)
        if len(quarantined):
            scored = pa.array(scores[quarantined].astype(float), mask=skipped[quarantined])
            self.draft.job(
                save_notes,
                self.draft,
                start,
                pa.table([start + quarantined, scored, reasons[quarantined]], schema=NOTES),
            )()
        return [len(quarantined)]

    def merge(self, left: list[int], right: list[int]) -> list[int]:
        return left + right


def _gap_reasons(values: Floats, columns: Sequence[str]) -> list[str]:
    kinds = np.isnan(values).astype(np.uint8) + 2 * np.isinf(values).astype(np.uint8)
    patterns = [row.tobytes() for row in kinds]
    texts = {}
    for pattern in set(patterns):
        parts = []
        for kind, word in ((1, "missing"), (2, "infinite")):
            if names := [
                columns[at] for at in np.flatnonzero(np.frombuffer(pattern, np.uint8) == kind).tolist()
            ]:
                parts.append(f"{word} value in {quoted(names, _NAMED_GAPS)}")
        texts[pattern] = "; ".join(parts)
    return [texts[pattern] for pattern in patterns]
