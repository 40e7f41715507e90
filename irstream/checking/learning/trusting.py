"""Baselines and flags for rows that the coordinator holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from irstream.arrays import Floats, Mask
from irstream.estimate.mean import robust_mean
from irstream.estimate.trusted import fit_baseline
from irstream.model.baseline import Baseline
from irstream.observer import Observer, observing

_GROSS = 3.0  # times the range of the unflagged values, beyond its ends


def trusted(values: Floats, roles: Mapping[str, str]) -> Baseline:
    """The baseline of these rows. `roles` has each column's name and role."""
    with observing(Observer()):  # a flow wants no task for each step of this
        return replace(fit_baseline(pd.DataFrame(values, columns=list(roles)), roles=roles), variation=None)


def flags(values: Floats, roles: Mapping[str, str], baseline: Baseline | None) -> Mask:
    """Which of these rows are flagged, by a baseline or by the rows alone."""
    frame = pd.DataFrame(values, columns=list(roles))
    with observing(Observer()):
        return np.asarray(robust_mean(frame, baseline=baseline, roles=roles, missing="keep").flags(frame))


def plainly_bad(values: Floats, roles: Mapping[str, str]) -> Mask:
    """The rows that are bad whatever is normal for this table. A long tail or a second population is not."""
    flagged = flags(values, roles, None)
    kept = values[~flagged].astype(float)
    low, high = np.fmin.reduce(kept), np.fmax.reduce(kept)
    with np.errstate(over="ignore"):
        reach = np.where(high > low, _GROSS * (high - low), np.inf)
        return flagged & ((values < low - reach) | (values > high + reach)).any(1)
