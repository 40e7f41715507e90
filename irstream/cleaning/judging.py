"""The pass that decides which rows are quarantined, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from irstream.arrays import Floats
from irstream.engine.reductions import reduce_blocks
from irstream.formats.split import NOTES, Split, save_notes
from irstream.model.gaps import Admission
from irstream.model.judge import RowJudge
from irstream.observer import observer
from irstream.storage.drafts import Draft
from irstream.table.labels import NO_LABEL, members
from irstream.table.rows import Cells, Rows
from irstream.text.wording import quoted

_NAMED_GAPS = 3  # columns that a row's reason names


class Tally(NamedTuple):
    """The quarantined rows of each block, and the flagged and the skipped rows of each group."""

    blocks: list[int]
    flagged: Counter[str]
    skipped: Counter[str]


def split_rows(rows: Rows, judges: Mapping[str, RowJudge], draft: Draft) -> tuple[Split, Tally]:
    """Judge every row by its group's judge, in one pass. Rows without labels are the group `NO_LABEL`."""
    used = {name for judge in judges.values() for name in judge.columns}
    judged = rows.take([place for place, name in enumerate(rows.columns) if name in used])
    admission = Admission(all(judge.admission.keeps_gaps for judge in judges.values()))
    judging = _Judging(judged.columns, admission, judges, draft)
    tally = observer().stage(judging.label, lambda: reduce_blocks(judged, judging)[0])
    edges = np.array([*(block.start for block in rows.blocks), rows.size])
    return Split(draft, edges, np.cumsum([0, *tally.blocks])), tally


@dataclass(frozen=True)
class _Judging:
    """`admission` is the table's: a gap counts even in a column for which the row's group has no value."""

    columns: tuple[str, ...]
    admission: Admission
    judges: Mapping[str, RowJudge]
    draft: Draft
    label = "judging"

    def block(self, cells: Cells, start: int) -> Tally:
        scores, reasons = np.full(len(cells.values), np.nan), np.empty(len(cells.values), object)
        tally = Tally([], Counter(), Counter())
        for name, rows in [(NO_LABEL, slice(None))] if cells.labels is None else members(cells):
            if judge := self.judges.get(name):
                scores[rows], reasons[rows] = self._judged(judge, cells.values[rows])
            tally.flagged[name] = int(np.count_nonzero(scores[rows] >= 1))
            tally.skipped[name] = int(np.isnan(scores[rows]).sum())
        skipped = np.isnan(scores)
        if skipped.any():
            reasons[skipped] = _gap_reasons(cells.values[skipped], self.columns)
        quarantined = np.flatnonzero((scores >= 1) | skipped)
        if len(quarantined):
            scored = pa.array(scores[quarantined], mask=skipped[quarantined])
            notes = pa.table([start + quarantined, scored, reasons[quarantined]], schema=NOTES)
            self.draft.job(save_notes, self.draft, start, notes)()
        return tally._replace(blocks=[len(quarantined)])

    def merge(self, left: Tally, right: Tally) -> Tally:
        return Tally(left.blocks + right.blocks, left.flagged + right.flagged, left.skipped + right.skipped)

    def _judged(self, judge: RowJudge, values: Floats) -> tuple[Floats, NDArray[np.object_]]:
        """Each row's score, which is 1 or more if it is flagged, and then the reason."""
        if judge.columns == self.columns:
            _, scores, flagged = judge(values, ranks_kept=False)
        else:
            used = self.admission.rows(np.isfinite(values))
            values = values[:, np.isin(self.columns, judge.columns)]
            _, scores, flagged = judge(values, ranks_kept=False)
            scores = np.where(used, scores, np.nan)
        reasons = np.empty(len(values), object)
        if flagged.any():
            reasons[flagged] = judge.reasons(values[flagged])
        return scores, reasons


def _gap_reasons(values: Floats, columns: Sequence[str]) -> NDArray[np.object_]:
    kinds = np.isnan(values).astype(np.uint8) + 2 * np.isinf(values).astype(np.uint8)
    rows = pa.Array.from_buffers(pa.binary(len(columns)), len(kinds), [None, pa.py_buffer(kinds.tobytes())])
    patterns, texts = rows.dictionary_encode(), []
    for pattern in patterns.dictionary.to_pylist():
        parts = []
        for kind, word in ((1, "missing"), (2, "infinite")):
            if names := [
                columns[at] for at in np.flatnonzero(np.frombuffer(pattern, np.uint8) == kind).tolist()
            ]:
                parts.append(f"{word} value in {quoted(names, _NAMED_GAPS)}")
        texts.append("; ".join(parts))
    return np.array(texts, object).take(patterns.indices.to_numpy())
