"""Many small groups at once, as one array.

A full fit takes milliseconds, however few its rows. Most groups leave it nothing to decide: their rows are
one compact cloud, perhaps with a few that are plainly apart. Those are settled here, with the full fit's
answer. Any group with a row in between, a second crowd or a repeated far value is left to the full fit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import chdtri

from irstream.arrays import Floats, Integers, Mask
from irstream.engine.shuffle import Gathered
from irstream.estimate.group import Group
from irstream.estimate.request import Request
from irstream.estimate.sample import Sample, sample_from
from irstream.estimate.settings import Settings
from irstream.estimate.survey import Survey
from irstream.model.column import MEDIAN_OFFSET
from irstream.model.limits import row_keys
from irstream.model.roles import ANGLE, MEASUREMENT, having, infer_roles

_FEWEST_ROWS, _ROWS_PER_COLUMN = 20, 2  # with fewer, a deviation is too unsure to settle a group
_MOST_ROWS, _MOST_COLUMNS = 1000, 64  # beyond, a full fit sees more than this can, and costs little more
_STACK_CELLS = 200_000  # stay in the cache
# These trade groups that are left to the full fit against answers that differ from it: see the agreement in
# benchmarks/groups.py. All but the shares are in standard deviations.
_SURELY_NEAR, _NEAR, _APART = 3.8, 4.7, 6.5
_MOST_APART = 0.2
_RARE = 2e-5  # the share of a cloud's rows that lie beyond its edge
# Standard errors by which a deviation may exceed that of the middle half: in a column; on the widest axis.
_LUMPY_COLUMN, _LUMPY_AXIS = 4.4, 2.8
_REPEATS, _COPIES = 3, 10  # of a far value, which may then be a code; of a row
_FLAT = 1e-9  # the variance that an axis without any is given


def settle_plain_groups(request: Request, columns: tuple[str, ...], gathered: Gathered) -> dict[Any, Group]:
    """The estimates of those groups that need no full fit."""
    settings, width = request.settings, len(columns)
    default = replace(settings, missing="auto", seed=0, roles={}) == Settings() and request.covariance is None
    if not default or width > _MOST_COLUMNS:
        return {}
    samples = dict(_samples(gathered, columns, settings.missing))
    groups: dict[Any, Group] = {}
    for labels in _stacks(samples, width):
        stack = [samples[label] for label in labels]
        roles = infer_roles(columns, stack[-1].values, settings.roles)
        if ANGLE not in roles:  # the full fit may have to warn of an angle's mean
            settled, means, apart = _settle(_stacked(stack), having(roles, MEASUREMENT))
            groups |= {
                labels[at]: _group(stack[at], means[at], int(apart[at])) for at in np.flatnonzero(settled)
            }
    return groups


def _samples(gathered: Gathered, columns: tuple[str, ...], missing: str) -> Iterator[tuple[Any, Sample]]:
    """The rows that are used, for each group of a size that can be stacked."""
    labels, edges, values, _ = gathered
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)[:, None]
    fewest = max(_FEWEST_ROWS, _ROWS_PER_COLUMN * len(columns))
    complete = np.asarray(np.isfinite(means).all(1))
    for at, (start, stop) in enumerate(pairwise(edges.tolist())):
        rows, size = values[start:stop], stop - start
        if not fewest <= size <= _MOST_ROWS:
            continue
        if complete[at]:
            yield labels[at], Sample(rows, size, means[at], [size] * len(columns), columns)
        elif missing != "error":
            sample = sample_from(Survey.rows(rows, np.arange(size)), columns, missing, {}, ())
            if sample.rows >= fewest and sample.columns == columns:
                yield labels[at], sample


def _stacks(samples: dict[Any, Sample], width: int) -> Iterator[list[Any]]:
    """The labels, in lots of like size."""
    labels = sorted(samples, key=lambda label: samples[label].rows)
    sizes, first = np.array([samples[label].rows for label in labels]), 0
    while first < len(labels):
        stop = min(sizes.searchsorted(2 * sizes[first]), first + _STACK_CELLS // (sizes[first] * width) + 1)
        yield labels[first:stop]
        first = stop


def _stacked(samples: Sequence[Sample]) -> Floats:
    """Groups × columns × rows. Gaps, and the rows that a shorter group lacks, are NaN."""
    stack = np.full((len(samples), len(samples[0].columns), samples[-1].rows), np.nan)
    for cells, sample in zip(stack, samples, strict=True):
        cells[:, : sample.rows] = sample.values.T
    return stack


def _group(sample: Sample, mean: Floats, apart: int) -> Group:
    mean = mean if apart else sample.mean
    facts = (sample.rows, sample.skipped_rows, apart, apart / sample.rows, True, " ".join(sample.warnings))
    return Group(mean, sample.mean, *facts, mean, 0, np.array(sample.counts))


@np.errstate(all="ignore")
def _settle(cells: Floats, measured: Mask) -> tuple[Mask, Floats, Integers]:
    """Which groups are plain. For those, the mean of the cloud and the number of rows apart from it."""
    present = ~np.isnan(cells)
    real, middle = np.asarray(present.any(1)), _median(cells)
    offsets = cells - middle
    # Whole numbers stand for anything that rounds to them, so their ties do not make the next value far.
    rounding = ((cells == np.rint(cells)) == present).all(2, keepdims=True) / 2
    inner = (_median(np.abs(offsets)) + rounding) / MEDIAN_OFFSET
    offsets = np.where(present, offsets, 0)
    sizes = np.abs(offsets) / np.where(inner > 0, inner, np.finfo(float).tiny)
    reach = _APART**2 * (1 + _FEWEST_ROWS / real.sum(1, keepdims=True))  # few rows give a poor deviation
    far = np.zeros_like(real)
    for near in (_SURELY_NEAR, _NEAR):
        kept = real & (sizes.max(1) <= near) & ~far
        used = present & kept[:, None]
        counts, cloud = used.sum(2, keepdims=True), offsets * used
        mean = cloud.sum(2, keepdims=True) / counts
        cloud -= mean * used
        deviation = np.sqrt(np.square(cloud).sum(2, keepdims=True) / counts)
        unit = np.maximum(deviation, np.maximum(rounding, np.finfo(float).tiny))
        sizes = np.abs(offsets - mean) * present / unit
        cloud = np.nan_to_num(cloud / unit, posinf=0, neginf=0)
        variances, axes = np.linalg.eigh(
            cloud @ cloud.transpose(0, 2, 1) / np.maximum(counts.max(1), 1)[:, None]
        )
        # Ties and labels show nothing to be apart. Where columns go together, so do a good row's distances.
        squares = np.square(np.where(measured[:, None] & (deviation > rounding), sizes, 0))
        far = (squares.max(1) > reach) | (squares.sum(1) > len(measured) + reach * variances[:, -1:])
    apart = real & ~kept
    settled = (far == apart).all(1) & (apart.sum(1) <= _MOST_APART * real.sum(1))
    settled &= (2 * counts[:, :, 0] >= _FEWEST_ROWS).all(1) & np.isfinite(deviation).all((1, 2))
    constant = ~(offsets * used).any(2, keepdims=True)
    settled &= ((deviation > 0) | constant).all((1, 2))  # squares can underflow
    settled &= ~_is_lumpy(deviation, inner, counts, _LUMPY_COLUMN).any((1, 2))
    settled &= ~_has_repeats(cells, sizes > _NEAR, real)
    settled &= ((sizes.max(1) <= _NEAR) | ~kept).all(1)
    settled &= _is_one_cloud(axes.transpose(0, 2, 1) @ cloud, variances, kept)
    return settled, (middle + mean)[:, :, 0], apart.sum(1)


def _median(cells: Floats) -> Floats:
    """Along the last axis, which it keeps. Gaps do not count."""
    counts = np.count_nonzero(~np.isnan(cells), axis=-1, keepdims=True)
    return np.take_along_axis(np.sort(cells), np.maximum(counts - 1, 0) // 2, -1)


def _is_lumpy(deviation: Floats, inner: Floats, counts: Integers, errors: float) -> Mask:
    """Whether values vary more than their middle half does, as with a long tail or a second crowd."""
    return deviation > inner * np.exp(errors / np.sqrt(counts))


def _has_repeats(cells: Floats, far: Mask, real: Mask) -> Mask:
    """Whether a group repeats a far value, or a whole row."""
    suspect = far.sum(2) >= _REPEATS
    suspect[suspect] = _repeated(np.where(far[suspect], cells[suspect], np.nan), _REPEATS)
    keys = row_keys(cells.transpose(0, 2, 1).reshape(-1, cells.shape[1])).reshape(real.shape)
    return suspect.any(1) | _repeated(np.where(real, keys, np.nan), _COPIES)


def _repeated(values: Floats, times: int) -> Mask:
    ordered = np.sort(values)
    return np.asarray((ordered[:, times - 1 :] == ordered[:, : 1 - times]).any(1))


def _is_one_cloud(along: Floats, variances: Floats, kept: Mask) -> Mask:
    """Whether no row breaks the relations between columns, and no crowd lies apart along the widest axis."""
    rows, width = kept.sum(1)[:, None], along.shape[1]
    distances = np.einsum("gcr,gc->gr", np.square(along), 1 / (np.abs(variances) + _FLAT))
    widest = np.where(kept, along[:, -1], np.nan)
    inner = _median(np.abs(widest - _median(widest))) / MEDIAN_OFFSET
    lumpy = _is_lumpy(np.sqrt(variances[:, -1:]), inner, rows, _LUMPY_AXIS)
    return (distances.max(1) <= chdtri(width, _RARE)) & ~lumpy[:, 0]
