"""Every kind of input, opened as `Rows`."""

from irstream.sources.columns import MAX_COLUMNS, match_columns
from irstream.sources.opening import open_rows
from irstream.sources.options import ReadOptions
from irstream.sources.rows import Block, Cells, Rows

__all__ = ["MAX_COLUMNS", "Block", "Cells", "ReadOptions", "Rows", "match_columns", "open_rows"]
