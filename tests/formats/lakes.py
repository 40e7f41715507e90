"""Tables with a log, and what each check with `new_rows` would read of them."""

import json

import numpy as np
import pyarrow as pa

from irstream.formats.opening import open_new_rows
from irstream.table.options import ReadOptions
from tests.formats.reading import values_of


def numbered(start, stop):
    """Rows whose first column tells which they are."""
    ids = np.arange(start, stop)
    return pa.table({"n": ids, "x": ids % 7 / 2, "site": np.where(ids % 2, "odd", "even")})


def catalogue_in(folder, **settings):
    from pyiceberg.catalog.sql import SqlCatalog

    catalogue = SqlCatalog(
        "test", uri=f"sqlite:///{folder}/catalogue.db", warehouse=f"file://{folder}", **settings
    )
    catalogue.create_namespace("db")
    return catalogue


class Follower:
    """Each call gives the sorted first column of the rows that are new since the call before."""

    def __init__(self, data):
        self.data, self.bookmark, self.warnings = data, None, ""

    def __call__(self):
        rows = open_new_rows(self.data, ReadOptions(), self.bookmark)
        self.bookmark = json.loads(json.dumps(rows.origin.bookmark()))
        self.warnings = " ".join(rows.warnings)
        return sorted(values_of(rows)[:, 0]) if rows.blocks else []
