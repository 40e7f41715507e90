"""The paper's Algorithms 1 and 2 on the sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from irstream.estimate.loop import Program, Run, paper_steps, reweight, untrimmed
from irstream.estimate.screens import Screens
from irstream.estimate.settings import Settings
from irstream.estimate.working import Model

# A given `tol` is relative to the optimum. An optimum near 0 has no relative error, so below this share of
# ‖Σ‖ the gap is taken relative to that instead.
_SMALL_OPTIMUM = 0.1


def paper_run(model: Model, settings: Settings, screens: Screens, epsilon: float) -> Run:
    """Algorithm 1 where the model has a target, else Algorithm 2."""
    width, known = len(model.centre), model.target is not None
    steps = settings.iterations or paper_steps(epsilon, model.rank if known else width)
    program = Program(
        epsilon,
        np.zeros((width, width)) if model.target is None else model.target,
        settings.tol or model.noise(screens.size) / 2,
        (_SMALL_OPTIMUM if settings.tol else 1.0) if known else 1e-9,
        steps,
        exact=settings.iterations is not None,
        early_stop=epsilon if known else None,
        solver=settings.solver,
    )
    if not epsilon:
        return replace(untrimmed(screens.cloud, program), gap=0.0)  # the only weights there are
    return reweight(screens.cloud, program, model.centre, max(epsilon * screens.size - screens.trimmed, 0))
