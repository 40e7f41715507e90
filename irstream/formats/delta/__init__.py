"""Delta Lake tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from irstream import storage
from irstream.errors import InputError
from irstream.formats.libraries import require
from irstream.formats.protocol import START_AGAIN, Format
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.delta.log import Log
    from irstream.formats.writer import Writer


class Delta(Format):
    """The current version of the table in a folder, or the version that a `DeltaTable` has loaded."""

    name = "Delta Lake"
    suffixes = (".delta",)

    def detects(self, source: Source) -> bool:
        if source.kind == "folder" and not storage.is_http(source.location):
            return storage.exists(storage.below(source.location, "_delta_log"), source.storage_options)
        return ("deltalake", "DeltaTable") in source.classes

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.lake.reading import open_snapshot

        return open_snapshot(self._log(source).snapshot, options)

    def read_new(self, source: Source, options: ReadOptions, bookmark: Any) -> Rows:
        from irstream.formats.lake.changes import since
        from irstream.formats.lake.reading import open_snapshot

        log = self._log(source)
        snapshot = log.snapshot
        old: list[Any] = []
        if bookmark is not None:
            version = self.own_part(bookmark, "version", int)
            if self.own_part(bookmark, "delta", str) != log.metadata.id or version > log.version:
                raise InputError(
                    f"{snapshot.name} is not the table whose version {version} was checked: it has been "
                    f"replaced, or this history is another table's. {START_AGAIN}"
                )
            snapshot, old = since(snapshot, log.commits_after(version))
        return open_snapshot(snapshot, options, old, {"delta": log.metadata.id, "version": log.version})

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        log = self._log(source)

        from irstream.formats.delta.writing import DeltaWriter

        return DeltaWriter(log, options)

    def fills(self, source: Source) -> bool:
        names = storage.walk(
            source.location, source.storage_options, lambda name: not storage.is_hidden(name)
        )
        return all(storage.is_hidden(name) or name.endswith((".parquet", ".bin")) for name in names)

    def location_of(self, source: Source) -> str:
        from irstream.formats.lake.snapshot import plain_location

        return plain_location(unquote(source.data.table_uri))

    def _log(self, source: Source) -> Log:
        require("deltalake")

        from irstream.formats.delta.log import open_log, read_log

        if source.location:
            return open_log(source.location, source.storage_options)
        return read_log(source.data, self.location_of(source), source.storage_options)
