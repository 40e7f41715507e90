"""Iceberg tables, for reading."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from irstream import storage
from irstream.errors import InputError
from irstream.formats.iceberg.finding import is_metadata, metadata_files
from irstream.formats.libraries import require
from irstream.formats.protocol import START_AGAIN, Format
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.iceberg.manifests import Manifests
    from irstream.formats.writer import Writer


class Iceberg(Format):
    """The current snapshot of a pyiceberg `Table`, of a metadata file, or of the table in a folder."""

    name = "Iceberg"

    def detects(self, source: Source) -> bool:
        if source.kind == "folder" and not storage.is_http(source.location):
            return bool(metadata_files(source.location, source.storage_options))
        if source.kind == "file":
            return is_metadata(source.location)
        return ("pyiceberg", "Table") in source.classes

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.lake.reading import open_snapshot

        return open_snapshot(_manifests(source).snapshot(), options)

    def read_new(self, source: Source, options: ReadOptions, bookmark: Any) -> Rows:
        from irstream.formats.lake.changes import since
        from irstream.formats.lake.reading import open_snapshot

        manifests = _manifests(source)
        snapshot = manifests.snapshot()
        old: list[Any] = []
        if bookmark is not None:
            if self.own_part(bookmark, "iceberg", str) != manifests.table_id:
                raise InputError(
                    f"{snapshot.name} is not the table that was checked: it has been replaced, or this "
                    f"history is another table's. {START_AGAIN}"
                )
            last = (self.own_part(bookmark, key, int) for key in ("snapshot", "sequence"))
            snapshot, old = since(snapshot, manifests.commits_after(*last))
        return open_snapshot(snapshot, options, old, manifests.bookmark())

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        raise InputError(
            f"clean cannot write Iceberg tables, and {source.name} is one. Pass the stream "
            "table.scan().to_arrow_batch_reader(), whose rows are written as Parquet."
        )

    def location_of(self, source: Source) -> str:
        from irstream.formats.lake.snapshot import plain_location

        return plain_location(source.data.location())


def _manifests(source: Source) -> Manifests:
    require("pyiceberg")

    from irstream.formats.iceberg.manifests import Manifests

    if source.location:
        return Manifests.at(source.location, source.storage_options, is_folder=source.kind == "folder")
    return Manifests.of(source.data, source.storage_options)
