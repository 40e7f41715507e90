"""Every kind of input, opened as `Rows`."""

from irstream.sources.columns import MAX_COLUMNS, match_columns
from irstream.sources.csv_records import csv_rows
from irstream.sources.labelled import to_xarray
from irstream.sources.opening import open_rows
from irstream.sources.options import ReadOptions
from irstream.sources.origins import CsvOrigin, ParquetOrigin, ZarrOrigin
from irstream.sources.rows import Block, Cells, Rows

__all__ = [
    "MAX_COLUMNS",
    "Block",
    "Cells",
    "CsvOrigin",
    "ParquetOrigin",
    "ReadOptions",
    "Rows",
    "ZarrOrigin",
    "csv_rows",
    "match_columns",
    "open_rows",
    "to_xarray",
]
