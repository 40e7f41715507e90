"""Brings the rows of each group together in one task."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from irstream.arrays import Floats, Integers
from irstream.engine.blas import one_blas_thread
from irstream.engine.cluster import client_for
from irstream.engine.waiting import first_result
from irstream.table.labels import coded
from irstream.table.rows import Cells, Rows, loaded

T = TypeVar("T")
_PARTITION_CELLS = 2_000_000  # that one task gathers: more take memory, and fewer take more tasks
# On a cluster, groups of few cells still get a task for each so many groups, up to so many tasks.
_PARTITION_GROUPS, _SPREAD = 250, 64


class Gathered(NamedTuple):
    """The rows of some groups, one group after another. A group runs from its edge up to the next."""

    labels: list[Any]
    edges: Integers
    values: Floats
    positions: Integers


def map_gathered(
    rows: Rows, sizes: Mapping[Any, int], function: Callable[[Gathered], dict[Any, T]]
) -> dict[Any, T]:
    """Apply a function to these groups, some at a time, with their rows in order. Each must fit in a task.

    Dask's shuffle brings each group's rows together, through the disk, so all groups at once need not fit.
    """
    import dask
    import dask.dataframe as dd

    codes = dask.delayed({label: code for code, label in enumerate(sizes)}, traverse=False)
    frames = [
        dask.delayed(_frame)(
            block.load, block.start, codes, dask_key_name=f"group_rows-{codes.key}-{block.start}"
        )
        for block in rows.blocks
    ]
    meta = _frame(Cells(np.zeros((0, len(rows.columns))), np.zeros(0, object)), 0, {})
    client = None if rows.in_memory else client_for(rows.size * len(rows.columns))
    count = sum(sizes.values()) * len(rows.columns) // _PARTITION_CELLS
    count = max(count, min(len(sizes) // _PARTITION_GROUPS, _SPREAD) if client else 0) + 1
    table = dd.from_delayed(frames, meta, verify_meta=False)
    table = table.shuffle("group", npartitions=count, shuffle_method="p2p" if client else "disk")
    shared = dask.delayed(_Work(function, list(sizes)), traverse=False)  # it travels to a worker once
    jobs = [dask.delayed(_Work.on)(shared, part) for part in table.to_delayed()]
    if client:
        parts = first_result(client, lambda: [client.compute(dask.delayed(list)(jobs))])
    else:
        with one_blas_thread():
            parts = dask.compute(*jobs, scheduler="threads")
    return {label: result for part in parts for label, result in part.items()}


def _frame(source: Any, start: int, codes: Mapping[Any, int]) -> pd.DataFrame:
    cells = loaded(source)
    places, labels = coded(cells)
    group = np.array([codes.get(label, -1) for label in labels], np.int64)[places]
    wanted = np.flatnonzero(group >= 0)
    values = pd.DataFrame(cells.values[wanted].astype(float, copy=False), copy=False).rename(columns=str)
    return pd.concat([pd.DataFrame({"group": group[wanted], "position": start + wanted}), values], axis=1)


class _Work:
    def __init__(self, function: Callable[[Gathered], dict[Any, Any]], labels: Sequence[Any]) -> None:
        self.function, self.labels = function, labels

    def on(self, frame: pd.DataFrame) -> dict[Any, Any]:
        if not len(frame):
            return {}
        codes, positions = frame["group"].to_numpy(), frame["position"].to_numpy()
        order = np.lexsort((positions, codes))  # a shuffle's own order depends on timing
        edges = np.flatnonzero(np.diff(codes[order], prepend=-1, append=-1))
        labels = [self.labels[code] for code in codes[order[edges[:-1]]].tolist()]
        values = np.ascontiguousarray(frame.iloc[:, 2:].to_numpy())[order]
        with one_blas_thread():
            return self.function(Gathered(labels, edges, values, positions[order]))
