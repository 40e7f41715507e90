"""Read all of a `Rows` as a worker would, checking its promises on the way."""

import pickle
from itertools import islice

import numpy as np

from irstream.formats.csv.records import is_row, open_lines, records
from irstream.formats.opening import open_rows
from irstream.table.options import ReadOptions


def opened(data, **options):
    return open_rows(data, ReadOptions(**options))


def csv_rows(origin):
    """The rows of a text file, found one line at a time."""
    with open_lines(origin) as lines:
        found = records(islice(lines, origin.skip_lines, None), origin, origin.skip_lines)
        yield from (record for record in found if is_row(record, origin))


def cells_of(rows):
    position = 0
    for block in rows.blocks:
        if hasattr(block.load, "dask"):
            cells = block.load.compute(scheduler="sync")
        else:
            cells = pickle.loads(pickle.dumps(block.load))()
        assert block.start == position
        assert block.size > 0
        assert cells.values.shape == (block.size, len(rows.columns))
        assert cells.values.dtype in (np.dtype("f4"), np.dtype("f8"))
        position += block.size
        yield cells


def values_of(rows):
    return np.concatenate([cells.values for cells in cells_of(rows)])


def labels_of(rows):
    return [label for cells in cells_of(rows) for label in cells.labels]


def read(data, **options):
    return values_of(opened(data, **options))
