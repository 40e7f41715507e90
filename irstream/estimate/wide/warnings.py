"""What a wide estimate says about itself."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from irstream.arrays import Floats
from irstream.estimate.result import Estimate
from irstream.estimate.warnings import DOUBT_SHIFT, about_epsilon
from irstream.estimate.wide.units import Units
from irstream.model.blame import RARE
from irstream.text.wording import count_of_rows, number, quoted

PATTERN = "pattern"
_FEW_ROWS = 30  # below which a warning says how little they show


def about(
    estimate: Estimate, narrow: Estimate, units: Units, deviations: Floats, unstopped: float
) -> Iterator[str]:
    """`narrow` is the estimate of the rows' places. `unstopped` rows are far, but more than ε lets go."""
    columns, mean, scale = estimate.columns, estimate.mean, units.frame.scale
    if estimate.rows < _FEW_ROWS:
        yield f"Among {count_of_rows(estimate.rows)}, only very far ones can be told from the rest."
    yield from about_epsilon(estimate.epsilon, sturdy=True)
    if unstopped:
        yield (
            f"About {unstopped:.2%} of the rows lie far from the rest, more than epsilon="
            f'{estimate.epsilon:g} lets go, so some still pull the mean. Raise epsilon, or use "auto".'
        )
    # Those that name a pattern would mean nothing to the user.
    yield from (text for text in narrow.warnings if f"'{PATTERN} " not in text)
    with np.errstate(over="ignore", invalid="ignore"):
        doubted = np.nan_to_num(np.abs(mean - estimate.strict_mean) / scale)
        # The units were found with far cells held in, so a mean far from them rests on such cells.
        pulled = np.nan_to_num(np.abs(mean - units.frame.anchor) / scale) * (deviations > RARE * scale)
    if doubted.max() > DOUBT_SHIFT:
        worst = int(doubted.argmax())
        yield (
            f"{count_of_rows(estimate.doubtful_rows, 'far')} may be a long tail or may be bad, and the data "
            f"alone cannot tell. They were kept. Without them the mean of {columns[worst]!r} is "
            f"{number(estimate.strict_mean[worst])}, not {number(mean[worst])}. To settle it, give the share "
            "of bad rows (--epsilon)."
        )
    if names := [columns[at] for at in np.argsort(-pulled)[: np.count_nonzero(pulled > DOUBT_SHIFT)]]:
        yield (
            f"The means of {quoted(names)} rest on a few very far cells, which were kept since most rows "
            'have such cells. They may be a long tail. If they mean "no reading", pass --missing-value.'
        )
    if lost := [columns[at] for at in np.flatnonzero(np.isnan(mean))]:
        yield f"No mean can be given for {quoted(lost)}: only bad rows have a value there."
