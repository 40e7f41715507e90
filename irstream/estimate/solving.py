"""Solve on the sample, by the paper's algorithm or by the default search."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from irstream.arrays import Mask
from irstream.estimate import lepski
from irstream.estimate.loop import Run, grid
from irstream.estimate.paper import paper_run
from irstream.estimate.sample import Sample
from irstream.estimate.screens.screened import Screened, allowance
from irstream.estimate.search import Search, search_for
from irstream.estimate.settings import BREAKDOWN, Settings
from irstream.estimate.working import Working, place
from irstream.model.model import Model
from irstream.model.rescaling import rescaled
from irstream.model.shape import Shape

_NEGLIGIBLE = 0.002  # trimming so few rows changes neither a finding nor the mean
_MOST_FOUND = 0.95 * BREAKDOWN  # the paper's number of steps grows without bound at its breakdown point


class Solved(NamedTuple):
    """The sample's solution: one run, or Lepski's grid. `search` is None for the paper's algorithm."""

    screened: Screened
    runs: list[Run]
    search: Search | None = None


def solve(working: Working, settings: Settings, sample: Sample) -> Solved:
    """The solution's model may differ from the one given, where the sample has shown that one not to fit."""
    epsilon = settings.epsilon
    if epsilon == "lepski":
        return _grid(working, settings, sample, lepski.epsilon_grid(sample.rows, len(working.centre)))
    if settings.paper_exact and not isinstance(epsilon, str):
        return _grid(working, settings, sample, [float(epsilon)])
    search, run = _search(working, settings, sample)
    if not settings.paper_exact:
        return Solved(search.screened, [run], search)
    found = max(1 - run.moments.mass / len(working.points), 0.0)
    return _grid(working, settings, sample, [min(found, _MOST_FOUND)])


def _grid(working: Working, settings: Settings, sample: Sample, epsilons: list[float]) -> Solved:
    """The paper's algorithm at each ε, largest first.

    Its error goes by the widest direction, which can dwarf one column. So Lepski's grid starts from the rows
    within the model's limits, and ends at the share that they trim.
    """
    screened = Screened(working, epsilons[0], sample.whole)
    if working.model.bad and len(epsilons) > 1 and screened.add_rows(working.model.bad, 0.0, sure=True):
        least = min(allowance(screened.trimmed, sample.whole) / screened.size, epsilons[0])
        epsilons = [*(epsilon for epsilon in epsilons if epsilon > least), least]
    return Solved(
        screened, grid(screened.cloud, [partial(paper_run, settings, screened, e) for e in epsilons])
    )


def _search(working: Working, settings: Settings, sample: Sample) -> tuple[Search, Run]:
    def attempt(model: Model, settings: Settings = settings) -> tuple[Search, Run]:
        placed = working if model is working.model else place(model, sample.values)
        search = search_for(placed, settings, sample.rows)
        return search, search.run()

    model = working.model
    search, run = attempt(model)
    flags = search.flags(run)
    by_points = flags & ~search.by_rows
    if model.vouched is not None and by_points.any() and model.vouched(by_points):
        return attempt(model.without_frame())
    sound = ~model.bad.touched(working.values)
    if model.shape is None or flags[sound].sum() <= _NEGLIGIBLE * len(flags):
        return search, run

    def flag(shape: Shape) -> Mask:
        # A given epsilon may be too small, and the bad rows that it leaves must not pass for spread.
        trial, found = attempt(
            model if shape is model.shape else model.with_shape(shape), replace(settings, epsilon="auto")
        )
        return trial.flags(found)[sound]

    first = flags[sound] if settings.epsilon == "auto" else flag(model.shape)
    shape = rescaled(model.shape, model.scaled(working.values[sound]), first, flag)
    return (search, run) if shape is None else attempt(model.with_shape(shape))
