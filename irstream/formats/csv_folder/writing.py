"""A folder of CSV files: each keeps its name, its header and its dialect."""

from __future__ import annotations

from collections.abc import Sequence

from irstream import storage
from irstream.errors import InputError
from irstream.formats.csv import Csv
from irstream.formats.csv.notation import Notation
from irstream.formats.csv.writing import write_rows
from irstream.formats.csv_folder.files import CsvFolderOrigin
from irstream.formats.markers import SUCCESS
from irstream.formats.split import Split
from irstream.formats.writer import Job, Writer, rewritten
from irstream.storage.destination import Target
from irstream.storage.drafts import Draft
from irstream.table.rows import Rows


class CsvFolderWriter(Writer):
    """One task writes one file. A file with no row for an output is left out of it."""

    def __init__(self, rows: Rows, targets: Sequence[Target]) -> None:
        super().__init__(rows)
        assert isinstance(rows.origin, CsvFolderOrigin)
        self._origin = rows.origin
        for target in targets:
            if target.suffix in Csv.suffixes:
                raise InputError(
                    f"The files of {rows.name} are written as a folder of files, and {target} names one "
                    f"file. Leave out the ending {target.suffix}."
                )

    def is_folder(self, target: Target) -> bool:
        return True

    def jobs(self, draft: Draft, split: Split) -> list[Job]:
        files = self._origin.files
        taken = tuple({name for file in files for name in file.origin.names})
        wanted = [
            file
            for file in files
            if file.span and split.chosen(draft.target.is_quarantine, file.span.start, file.span.stop).any()
        ]
        # An output without rows still needs one file, for the header.
        return [
            draft.job(write_rows, Notation(file.origin, taken), file.span, draft, split, file.name)
            for file in wanted or files[:1]
        ]

    def check_unchanged(self) -> None:
        """A file that was written to may only have grown."""
        for name, origin, _ in self._origin.files:
            touched = storage.version(origin.location, origin.storage_options) != origin.version
            if touched and not self._origin.seen[name].holds_for(origin):
                raise rewritten(storage.redact(origin.location))

    def finish(self, draft: Draft) -> None:
        storage.write_file(f"{draft.path}/{SUCCESS}", b"", draft.target.options)
