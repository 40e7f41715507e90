"""Classic netCDF, through Unidata's library. SciPy's writer holds all in memory, and misplaces scalars."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc

from irstream.formats.libraries import require
from irstream.formats.netcdf.classic import open_classic
from irstream.formats.netcdf.writing import FileWriter, notes_by_block
from irstream.formats.split import Split
from irstream.table.rows import Rows

_LOCK = threading.Lock()  # the library is not safe for threads
_FORMS = {1: "NETCDF3_CLASSIC", 2: "NETCDF3_64BIT_OFFSET"}


class ClassicWriter(FileWriter):
    """Keeps the form, but for an output without rows: only netCDF-4 lets any dimension be empty."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        require("netCDF4")
        with open_classic(self.origin.location, self.origin.storage_options) as source:
            self._lengths, self._form = dict(source.dimensions), _FORMS[source.version_byte]

    def fill(self, path: str, split: Split, quarantined: bool) -> None:
        first, count = self.origin.grid.parts[0], split.count(quarantined)
        dimension = first.variable.dims[first.axis]
        form = self._form if count or self._lengths[dimension] is None else "NETCDF4"
        with _LOCK, require("netCDF4").Dataset(path, "w", format=form) as file:
            file.setncatts(_native(self.origin.contents.groups[""]))
            for name, length in self._lengths.items():
                file.createDimension(name, length and (count if name == dimension else length))
            for name, (variable, *_) in self.members.items():
                attrs, kind = _native(variable.attrs), variable.array.dtype.newbyteorder("=")
                fill = attrs.pop("_FillValue", None)
                file.createVariable(name, kind, variable.dims, fill_value=fill).setncatts(attrs)
            if quarantined:  # a variable that is defined after any data makes the library move them all
                self._add_notes(file, dimension, split)
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            for name, member in self.members.items():
                for box, values in self.pieces(member, split, quarantined):
                    file[name][box or ...] = values

    def _add_notes(self, file: Any, dimension: str, split: Split) -> None:
        lengths = (pc.max(pc.binary_length(notes["reason"])).as_py() for _, notes in notes_by_block(split))
        letters = file.createDimension(f"{self.note_names[2]}_length", max(lengths, default=1))
        rows = file.createVariable(self.note_names[0], "i4" if self.rows.size < 2**31 else "f8", (dimension,))
        scores = file.createVariable(self.note_names[1], "f8", (dimension,))
        reasons = file.createVariable(self.note_names[2], "S1", (dimension, letters.name))
        reasons.setncattr("_Encoding", "utf-8")
        reasons.set_auto_chartostring(False)
        for span, notes in notes_by_block(split):
            rows[span], scores[span] = notes["row"].to_numpy(), notes["score"].to_numpy()
            texts = np.array([text.encode() for text in notes["reason"].to_pylist()], f"S{letters.size}")
            reasons[span] = texts.view("S1").reshape(-1, letters.size)


def _native(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The library would take the file's big-endian numbers for this machine's."""
    return {
        key: value.astype(value.dtype.newbyteorder("=")) if isinstance(value, np.ndarray) else value
        for key, value in attrs.items()
    }
