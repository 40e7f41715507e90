"""CSV files as one table: first all their headers, then all their rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from irstream import storage
from irstream.errors import InputError, NoRowsError
from irstream.formats.csv.dialect import sniff
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.parsing import Parser
from irstream.formats.csv.reading import REMEDY, nameless
from irstream.formats.csv.stretches import Batch, between, csv_batches
from irstream.formats.csv.zeros import Zeros
from irstream.formats.csv_folder.files import CsvFile, CsvFolderOrigin, Seen, Tally, stamp_of
from irstream.formats.decoding.text_columns import TextColumn, first_notes
from irstream.formats.decoding.text_table import TextTable
from irstream.formats.folders import Folder
from irstream.formats.source import Source
from irstream.table import columns
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.text.wording import listing, some_files

_SHOWN_NAMES = 5  # of a header that does not fit: enough to see what kind of file it is


class _Pending(NamedTuple):
    """A file to parse, but for its first `skip` rows. `keys` are those of its Hive partition."""

    name: str
    origin: CsvOrigin
    keys: Mapping[str, Any]
    skip: int


def open_csv_folder(folder: Folder, options: ReadOptions, known: Mapping[str, Seen] | None = None) -> Rows:
    """Open and parse all the files or, given what is `known` of them from a bookmark, only the new rows."""
    seen = {name: known[name] for name in folder.names if known and name in known}
    pending, notes = _survey(folder, options, seen)
    files: list[CsvFile] = []
    rows = Rows((), (), folder.source)
    if pending:
        names, keys, places = _match(pending, folder.source)
        table = TextTable(
            names + keys,
            options,
            folder.source,
            dict.fromkeys(range(len(names), len(names + keys)), columns.PARTITION),
        )
        texts = {at: TextColumn(table.names[at], options) for at in table.choice.positions}
        for (name, origin, partition, skip), own in zip(pending, places, strict=True):
            constants = [partition.get(key) for key in keys]
            parser, tally, start = Parser(origin, table, own, constants), Tally(), table.size
            # Only the last file is taken to be still growing: many a finished one lacks its last line end.
            records = _Finished(origin, waits=known is not None and name == folder.names[-1])
            with _naming(origin.location):
                parser.read(between(tally.of(records), skip))
            for at, text in texts.items():
                text.absorb(parser.texts[at], name)
            notes[:0] = records.zeros.notes()  # first, since only so many are shown
            notes += parser.notes(storage.redact(origin.location))
            seen[name] = tally.seen("" if records.held_back else stamp_of(origin.version))
            files.append(CsvFile(name, origin, range(start, table.size)))
        if table.size:
            named = pending[0].origin.header is not None
            rows = replace(table.rows(texts, REMEDY, nameless(names, named)), named=named)
            notes[:0] = _lacking(rows, names, pending, places)
    if known is None and not rows.blocks:
        raise columns.no_rows(folder.source)
    warnings = (*folder.warnings, *first_notes(notes, "files"), *rows.warnings)
    return replace(rows, warnings=warnings, origin=CsvFolderOrigin(tuple(files), seen))


def _survey(
    folder: Folder, options: ReadOptions, seen: Mapping[str, Seen]
) -> tuple[list[_Pending], list[str]]:
    """The files that may have rows not yet seen, and warnings. An unchanged file is not opened."""
    pending, notes, empty, changed = [], [], [], []
    for name, location, keys in zip(folder.names, folder.locations, folder.partitions, strict=True):
        before = seen.get(name)
        if before and before.stamp == stamp_of(storage.version(location, options.storage_options)):
            continue
        try:
            origin, assumed = sniff(location, Source(location, options.storage_options).compression, options)
        except NoRowsError:
            empty.append(name)
            continue
        if before and not before.holds_for(origin):
            changed.append(name)
            before = None
        pending.append(_Pending(name, origin, keys, before.rows if before else 0))
        notes += assumed
    if changed:
        notes.insert(
            0, f"These files were rewritten after their check, and are read again: {some_files(changed)}."
        )
    if empty:
        notes.insert(0, f"These files of {folder.source} have no rows: {some_files(empty)}.")
    return pending, notes


def _match(pending: Sequence[_Pending], source: str) -> tuple[list[str], list[str], list[list[int | None]]]:
    """The columns of all files, their partition keys, and each file's position for each of those columns."""
    first, names = pending[0], list(pending[0].origin.names)
    headers = {file.origin.names: file for file in pending}
    for header, file in headers.items():
        if (file.origin.header is None) != (first.origin.header is None):
            with_one, without = (first, file) if file.origin.header is None else (file, first)
            raise InputError(
                f"In {source}, {with_one.name} has a header and {without.name} has none. Give each file its "
                "header, or pass --header if all have one."
            )
        found = columns.match_columns(header, names)
        shared = [name for name, at in zip(header, found, strict=True) if at is not None]
        # Without names, one column more or fewer could stand anywhere.
        is_unlike = len(header) != len(names) if file.origin.header is None else not shared
        if is_unlike:
            raise InputError(
                f"In {source}, {file.name} has other columns than {first.name}: "
                f"{listing(header, _SHOWN_NAMES)}. Choose the files of one table with a pattern, "
                "such as 'sales-*.csv'."
            )
        names += [name for name, at in zip(header, found, strict=True) if at is None]
    keys = list(dict.fromkeys(key for file in pending for key in file.keys if key not in names))
    places = {header: columns.match_columns(names, header) for header in headers}
    return names, keys, [places[file.origin.names] for file in pending]


def _lacking(
    rows: Rows, names: Sequence[str], pending: Sequence[_Pending], places: Sequence[Sequence[int | None]]
) -> list[str]:
    chosen = set(rows.columns)
    lacks = {
        name: file.name
        for file, own in zip(pending, places, strict=True)
        for name, place in zip(names, own, strict=True)
        if place is None and name in chosen
    }
    found = listing((f"{name!r} (as {file} does)" for name, file in lacks.items()), longest=None)
    return [f"Some files of {rows.name} lack {found}. Those cells are read as missing."] * bool(lacks)


class _Finished:
    """A file's rows. If it `waits`, a last line without its end is held back: writers flush in mid-line."""

    def __init__(self, origin: CsvOrigin, *, waits: bool) -> None:
        self._origin, self._waits, self.held_back = origin, waits, False
        self.zeros = Zeros(origin)

    def __iter__(self) -> Iterator[Batch]:
        for batch in csv_batches(self._origin, self.zeros):
            self.held_back = self._waits and not batch[-1].is_ended
            yield batch[:-1] if self.held_back else batch
            if self.held_back:
                return


@contextmanager
def _naming(location: str) -> Iterator[None]:
    """A refusal that is about a column does not know the file."""
    try:
        yield
    except InputError as error:
        name = storage.redact(location)
        if name in str(error):
            raise
        raise InputError(f"{name}: {error}") from None
