"""The paper's Algorithms 1 and 2 on the sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from irstream.estimate.loop import Program, Run, paper_steps, reweight, untrimmed
from irstream.estimate.screens.screened import Screened
from irstream.estimate.settings import Settings

# A given `tol` is relative to the optimum. An optimum near 0 has no relative error, so below this share of
# ‖Σ‖ the gap is taken relative to that instead.
_SMALL_OPTIMUM = 0.1


def paper_run(settings: Settings, screened: Screened, epsilon: float) -> Run:
    """Algorithm 1 where the model has a target, else Algorithm 2."""
    working, target = screened.working, screened.working.model.target
    width, known = len(working.centre), target is not None
    steps = settings.iterations or paper_steps(epsilon, working.rank if known else width)
    program = Program(
        epsilon,
        np.zeros((width, width)) if target is None else target,
        settings.tol or working.noise(screened.size) / 2,
        (_SMALL_OPTIMUM if settings.tol else 1.0) if known else 1e-9,
        steps,
        exact=settings.iterations is not None,
        early_stop=epsilon if known else None,
        solver=settings.solver,
    )
    budget = epsilon * screened.size - screened.trimmed
    if budget < 1e-6:
        return replace(untrimmed(screened.cloud, program), gap=0.0)  # the only weights there are
    return reweight(screened.cloud, program, working.centre, budget)
