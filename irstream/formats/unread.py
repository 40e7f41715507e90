"""Files that are recognised only to say what to do with them."""

from __future__ import annotations

from irstream.errors import InputError
from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_SIGNATURES = {
    (b"CDF\x05",): "netCDF in the form CDF-5. Convert it with nccopy -4, or pass xarray.open_dataset(path).",
    (b"\x0e\x03\x13\x01",): "an HDF4 file. Convert it with h4toh5.",
    (
        b"ARROW1",
        b"FEA1",
    ): "an Arrow or Feather file. Pass pyarrow.feather.read_table(path), or save it as Parquet.",
    (b"SQLite format",): "a database. Pass the result of a query, through DuckDB or ADBC.",
}


class Unread(Format):
    """Keeps them from being taken for text."""

    name = "another format"
    suffixes = (".xls", ".xlsm", ".ods", ".feather", ".arrow")

    def detects(self, source: Source) -> bool:
        return _what(source) is not None

    def read(self, source: Source, options: ReadOptions) -> Rows:
        raise InputError(f"{source.name} is {_what(source)}")


def _what(source: Source) -> str | None:
    return next((what for starts, what in _SIGNATURES.items() if source.head.startswith(starts)), None)
