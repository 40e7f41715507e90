"""What the writers of netCDF and HDF5 share. Both copy the stored values, not decoded."""

from __future__ import annotations

import shutil
import tempfile
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from irstream import storage
from irstream.formats.grid.maps import Box
from irstream.formats.grid.members import Member, row_axis
from irstream.formats.netcdf.origin import NetCdfOrigin
from irstream.formats.split import Split, note_names
from irstream.formats.writer import Job, Writer, rewritten
from irstream.storage.drafts import Draft
from irstream.storage.scratch import scratch_folder
from irstream.table.rows import Rows


class FileWriter(Writer):
    """One task writes each output. The libraries seek as they write, so it begins as a scratch file."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        assert isinstance(rows.origin, NetCdfOrigin)
        self.origin = origin = rows.origin
        own = {variable.name: variable for variable in origin.grid.variables}
        self.members: dict[str, Member] = {}
        for variable in origin.contents.variables:
            group, _, name = variable.name.rpartition("/")
            # `row_axis` knows a variable of another group by a slash in its name.
            seen = own[name] if group == origin.group else replace(variable, name=f"/{variable.name}")
            self.members[variable.name] = Member(variable, None, row_axis(seen, origin.grid, rows.name))
        taken = (name for one in origin.contents.variables for name in (*one.name.split("/"), *one.dims))
        self.note_names = note_names(taken)

    def check_unchanged(self) -> None:
        if storage.version(self.origin.location, self.origin.storage_options) != self.origin.version:
            raise rewritten(self.rows.name)

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        return [draft.job(self._write, draft, split)]

    @abstractmethod
    def fill(self, path: str, split: Split, quarantined: bool) -> None:
        """Write one output at a local path."""

    def pieces(self, member: Member, split: Split, quarantined: bool) -> Iterator[tuple[Box, NDArray[Any]]]:
        """The values of a member in one output, a few whole chunks at a time, each with its place there."""
        array, axis, done = member.variable.array, member.axis, 0
        spans: dict[int, slice] = {}
        for box in member.boxes(self.rows.size, array.chunks or (1,) * len(array.shape)):
            if axis is None:
                yield box, array[box]
                continue
            start = box[axis].start
            chosen = split.chosen(quarantined, start, box[axis].stop)
            if start not in spans:  # the spans are first met in their order
                spans[start] = slice(done, done := done + int(chosen.sum()))
            if chosen.any():
                yield (*box[:axis], spans[start], *box[axis + 1 :]), array[box].compress(chosen, axis)

    def _write(self, draft: Draft, split: Split) -> None:
        with scratch_folder() as folder:
            scratch = tempfile.TemporaryDirectory(prefix="irstream-", dir=folder)
        with scratch:
            path = f"{scratch.name}/output"
            self.fill(path, split, draft.target.is_quarantine)
            with open(path, "rb") as written, storage.writing(draft.path, draft.target.options) as file:
                shutil.copyfileobj(written, file)


def notes_by_block(split: Split) -> Iterator[tuple[slice, pa.Table]]:
    """The notes on each block's quarantined rows, with the place of those rows in the quarantine."""
    for block in np.flatnonzero(np.diff(split.before)):
        span = slice(int(split.before[block]), int(split.before[block + 1]))
        yield span, split.notes(split.edges[block], split.edges[block + 1])
