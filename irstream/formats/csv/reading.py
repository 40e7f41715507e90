"""CSV and TSV files, parsed once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from irstream import storage
from irstream.formats.csv.dialect import sniff
from irstream.formats.csv.origin import CsvOrigin
from irstream.formats.csv.parsing import Parser
from irstream.formats.csv.stretches import Batch, csv_batches
from irstream.formats.csv.zeros import Zeros
from irstream.formats.decoding.text_table import TextTable
from irstream.table.columns import UNNAMED
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

REMEDY = "Check --delimiter, --decimal, --skip-lines and --encoding."


def open_csv(location: str, compression: str | None, options: ReadOptions) -> Rows:
    """Open and parse a delimited text file."""
    origin, notes = sniff(location, compression, options)
    zeros = Zeros(origin)
    rows = parse_batches(csv_batches(origin, zeros), origin, notes, options, storage.redact(location))
    return replace(rows, warnings=(*zeros.notes(), *rows.warnings))


def parse_batches(
    batches: Iterable[Batch], origin: CsvOrigin, notes: Sequence[str], options: ReadOptions, source: str
) -> Rows:
    """The table of these rows. `notes` are the warnings so far."""
    table = TextTable(origin.names, options, source)
    parser = Parser(origin, table, range(len(origin.names)))
    parser.read(batches)
    rows = table.rows(parser.texts, REMEDY, nameless(origin.names, origin.header is not None))
    return replace(
        rows,
        named=origin.header is not None,
        warnings=(*notes, *parser.notes(source), *rows.warnings),
        origin=replace(origin, open_ended=parser.open_ended),
    )


def nameless(names: Sequence[str], has_header: bool) -> set[int]:
    """The columns whose names were made up."""
    return {at for at, name in enumerate(names) if not has_header or name.startswith(UNNAMED)}
