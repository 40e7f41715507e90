"""How suspect a wide row is, and why."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irstream.arrays import Floats, Mask
from irstream.estimate.wide.gate import Gate
from irstream.estimate.wide.projection import PLACE, RESIDUE
from irstream.model.blame import MOST_BLAMED, RARE, Blame
from irstream.model.gaps import Admission
from irstream.model.judge import Judge, Judgement, cells_in_words
from irstream.model.limits import Limits
from irstream.model.regions import Regions

_AT_LIMIT = 3.0  # the distance that a row on the gate's limit is scored as, where a usual row's is 1


class Weighing(NamedTuple):
    """The gate, and the judge of the places of the rows that pass it, with its limits of doubt."""

    gate: Gate
    narrow: Judge
    doubt: Limits

    def __call__(self, values: Floats) -> tuple[Judgement, Mask]:
        """The judgement of some rows, and which of them are doubtful."""
        outlines = self.gate.projection(values)
        strains, places = self.gate.strains(outlines).max(1), outlines[:, PLACE]
        weights, scores, flagged = self.narrow(places)
        unplaced, stopped = np.isnan(scores) & ~np.isnan(strains), strains > self.gate.most
        with np.errstate(divide="ignore"):
            distances = np.where(unplaced, 1, np.where(flagged, scores - 1, scores / (1 - scores)))
        distances = np.maximum(distances, _AT_LIMIT * strains)
        flagged = flagged | stopped
        scores = np.where(flagged, 1 + distances, np.minimum(distances / (1 + distances), 1 - 1e-9))
        weights = np.where(stopped, 0, np.where(unplaced, 1, weights))
        return Judgement(weights, scores, flagged), self.doubt.touched(places) & ~flagged


@dataclass(frozen=True, eq=False)
class WideJudge:
    """Does for a wide table what `Judge` does for others."""

    columns: tuple[str, ...]
    weighing: Weighing
    regions: Regions

    @property
    def admission(self) -> Admission:
        return self.weighing.gate.projection.patterns.units.admission

    def __call__(self, values: Floats, *, ranks_kept: bool = True) -> Judgement:
        return self.weighing(values)[0]

    def reasons(self, values: Floats) -> list[str]:
        """One plain phrase for each of some flagged rows."""
        return self.explain(values)[1]

    def explain(self, values: Floats) -> tuple[Blame, list[str]]:
        """The cells to blame in some flagged rows, and the reasons."""
        columns, sizes = np.full((len(values), MOST_BLAMED), -1), np.zeros((len(values), MOST_BLAMED))
        reasons, gate = [], self.weighing.gate
        outlines = gate.projection(values)
        for row, (strains, outline) in enumerate(zip(gate.strains(outlines), outlines, strict=True)):
            deviations, region = self.regions(values[row])
            among = np.arange(len(deviations)) if region is None else region.columns
            worst = among[np.argpartition(-np.abs(deviations[among]), min(MOST_BLAMED, len(among)) - 1)]
            worst = np.array(sorted(worst[:MOST_BLAMED], key=lambda column: -abs(deviations[column])))
            rare = np.abs(deviations[worst]) > RARE
            worst = worst[rare] if region is None and rare.any() else worst
            columns[row, : len(worst)], sizes[row, : len(worst)] = worst, deviations[worst]
            (cells,) = cells_in_words(self.columns, worst[None], deviations[None, worst])
            rough = outline[RESIDUE] / np.exp(gate.usual[0])
            reasons.append(
                region.reason if region else _without_region(strains, rough, cells, bool(rare.any()))
            )
        return Blame(columns, sizes, np.zeros(len(values), bool)), reasons


def _without_region(strains: Floats, rough: float, cells: str, has_rare_cells: bool) -> str:
    residue, peak, flatness, _ = strains
    if has_rare_cells and peak > min(residue, 1):
        return cells
    if flatness > 1:
        return f"too flat ({rough:.2g} times the usual noise)"
    if residue > 1:
        return f"too noisy ({rough:.3g} times the usual noise), most of all: {cells}"
    return f"off in many columns together, most of all: {cells}"
