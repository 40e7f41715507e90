"""netCDF and HDF5 files."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_HDF5 = b"\x89HDF"


class NetCdf(Format):
    """Classic netCDF, and HDF5, of which netCDF-4 is a kind."""

    name = "netCDF or HDF5"
    suffixes = (".nc", ".nc4", ".h5", ".hdf5", ".he5")

    def detects(self, source: Source) -> bool:
        # HDF5 lets a writer put a block of its own before the signature.
        by_name = source.kind == "file" and source.location.lower().endswith((".h5", ".hdf5"))
        return source.head.startswith((_HDF5, *_CLASSIC)) or by_name

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.netcdf import classic, hdf5
        from irstream.formats.netcdf.reading import open_netcdf

        describe = classic.describe if source.head.startswith(_CLASSIC) else hdf5.describe
        return open_netcdf(source.location, describe, options)

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        rows = self.read(source, options)
        if source.head.startswith(_CLASSIC):
            from irstream.formats.netcdf.classic_writing import ClassicWriter

            return ClassicWriter(rows)
        from irstream.formats.netcdf.hdf5_writing import Hdf5Writer

        return Hdf5Writer(rows)
