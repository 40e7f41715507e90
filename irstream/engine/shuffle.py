"""Brings the rows of each group together in one task."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from irstream.arrays import Floats, Integers
from irstream.engine.blas import one_blas_thread
from irstream.engine.cluster import client_for, first_result
from irstream.table.rows import Cells, Rows

T = TypeVar("T")
_PARTITION_CELLS, _PARTITION_GROUPS = 4_000_000, 250


def members(cells: Cells) -> Iterator[tuple[Any, Integers]]:
    """Each label in a block, with its rows' places. The missing label is None."""
    codes, labels = pd.factorize(cells.labels)
    order = codes.argsort(kind="stable")
    parts = np.split(order, np.bincount(codes + 1, minlength=len(labels) + 1).cumsum()[:-1])
    return ((label, places) for label, places in zip([None, *labels], parts, strict=True) if len(places))


def map_groups(rows: Rows, sizes: Mapping[Any, int], function: Callable[[Floats], T]) -> dict[Any, T]:
    """Apply a function to the values of each of these groups, in the rows' order. Each must fit in a task.

    Dask's shuffle brings each group's rows together, through the disk, so all groups at once need not fit.
    """
    import dask
    import dask.dataframe as dd

    labels = list(sizes)
    codes = dask.delayed({label: code for code, label in enumerate(labels)}, traverse=False)
    frames = [
        dask.delayed(_frame)(
            block.load, block.start, codes, dask_key_name=f"group_rows-{codes.key}-{block.start}"
        )
        for block in rows.blocks
    ]
    meta = _frame(Cells(np.zeros((0, len(rows.columns))), np.zeros(0, object)), 0, {})
    cells = sum(sizes.values()) * len(rows.columns)
    count = max(cells // _PARTITION_CELLS, min(len(labels) // _PARTITION_GROUPS, 64)) + 1
    client = None if rows.in_memory else client_for(rows.size * len(rows.columns))
    table = dd.from_delayed(frames, meta, verify_meta=False)
    table = table.shuffle("group", npartitions=count, shuffle_method="p2p" if client else "disk")
    jobs = [dask.delayed(partial(_apply, function))(part) for part in table.to_delayed()]
    if client:
        parts = first_result(client, lambda: [client.compute(dask.delayed(list)(jobs))])
    else:
        with one_blas_thread():
            parts = dask.compute(*jobs, scheduler="threads")
    return {labels[code]: result for part in parts for code, result in part}


def _frame(source: Any, start: int, codes: Mapping[Any, int]) -> pd.DataFrame:
    cells = source() if callable(source) else source
    group = np.full(len(cells.values), -1)
    for label, places in members(cells):
        group[places] = codes.get(label, -1)
    wanted = np.flatnonzero(group >= 0)
    values = pd.DataFrame(cells.values[wanted].astype(float)).rename(columns=str)
    return pd.concat([pd.DataFrame({"group": group[wanted], "position": start + wanted}), values], axis=1)


def _apply(function: Callable[[Floats], T], frame: pd.DataFrame) -> list[tuple[int, T]]:
    frame = frame.sort_values(["group", "position"])  # a shuffle's own order depends on timing
    codes, starts = np.unique(frame["group"].to_numpy(), return_index=True)
    groups: list[Floats] = np.split(np.ascontiguousarray(frame.iloc[:, 2:].to_numpy()), starts[1:])
    with one_blas_thread():
        return [(int(code), function(values)) for code, values in zip(codes, groups, strict=False)]
