"""An Iceberg table's schema, files and commits, from its metadata and manifests."""

from __future__ import annotations

import gzip
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import pyarrow as pa
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFileContent, ManifestContent, ManifestEntryStatus
from pyiceberg.table.metadata import TableMetadataUtil
from pyiceberg.transforms import IdentityTransform

from irstream import storage
from irstream.errors import InputError
from irstream.formats.iceberg.avro import entries_in, manifests_in
from irstream.formats.iceberg.finding import latest_metadata
from irstream.formats.lake.changes import Commit
from irstream.formats.lake.snapshot import (
    Columns,
    DataFile,
    Snapshot,
    Stored,
    checked_path,
    plain_location,
    with_s3_settings,
)

_FILE_PATH = 2147483546  # the id of the column in which a file of deletes names data files


@dataclass(frozen=True)
class Manifests:
    """The table at `root`. It may have been copied there from the place that its `metadata` name."""

    metadata: Any = field(repr=False)
    root: str = field(repr=False)
    options: storage.StorageOptions = field(repr=False)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Any, options: storage.StorageOptions) -> Manifests:
        """Those of a table that pyiceberg has loaded."""
        root = plain_location(table.location())
        return cls(table.metadata, root, with_s3_settings(root, table.io.properties, options))

    @classmethod
    def at(cls, location: str, options: storage.StorageOptions, *, is_folder: bool) -> Manifests:
        """Those of a table's folder, or of one of its metadata files."""
        location, warnings = latest_metadata(location, options) if is_folder else (location, ())
        with storage.decoding_errors(location, options):
            content = storage.read_file(location, options)
            content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
            metadata = TableMetadataUtil.parse_raw(content.decode())
        in_place = storage.above(location, 1).endswith("/metadata")
        root = storage.above(location, 2) if in_place else plain_location(metadata.location)
        return cls(metadata, root, options, warnings)

    @property
    def table_id(self) -> str:
        return str(self.metadata.table_uuid)

    def bookmark(self) -> dict[str, Any]:
        """What `commits_after` needs, to go on from the current snapshot."""
        current = self.metadata.current_snapshot()
        return {
            "iceberg": self.table_id,
            "snapshot": current.snapshot_id if current else 0,
            "sequence": (current and current.sequence_number) or 0,
        }

    def snapshot(self) -> Snapshot:
        """The current one, in the current schema."""
        with storage.decoding_errors(self.root, self.options):
            current = self.metadata.current_snapshot()
            if current is None and self.metadata.current_snapshot_id is not None:
                raise ValueError("its metadata lack the current snapshot")
            entries = [
                entry
                for entry in self._entries(reversed(self._listed(current)) if current else ())
                if entry.status != ManifestEntryStatus.DELETED
            ]
            entries.sort(key=lambda entry: entry.sequence_number or 0)
            files = [entry.data_file for entry in entries]
            for file in files:
                self._check_readable(file)
            data = [file for file in files if file.content == DataFileContent.DATA]
            deletes = [file for file in files if file.content != DataFileContent.DATA]
            found = [self._file(file, deletes) for file in data]
            return Snapshot(storage.redact(self.root), self._columns, found, self.options, self.warnings)

    def commits_after(self, snapshot_id: int, sequence: int) -> list[Commit] | None:
        """Those that lead from that snapshot to the current one, or None if some have expired."""
        chain: list[Any] = []
        unvisited = {one.snapshot_id: one for one in self.metadata.snapshots}
        at = self.metadata.current_snapshot_id
        while at != snapshot_id:
            # A snapshot that expires is struck out as a parent too.
            if at is None and chain and chain[0].sequence_number == sequence + 1:
                break
            if (one := unvisited.pop(at, None)) is None:
                return None
            chain.insert(0, one)
            at = one.parent_snapshot_id
        with storage.decoding_errors(self.root, self.options):
            listed = [self._listed(one) for one in chain]
            # A rewrite drops the rows that such files name, and is then no mere compaction.
            deletes = any(manifest.content == ManifestContent.DELETES for own in listed for manifest in own)
            commits = [self._commit(one, own, deletes) for one, own in zip(chain, listed, strict=True)]
        # pyiceberg overwrites by a delete and then an append, which may bring the same rows back.
        for at, (one, following) in enumerate(pairwise(chain)):
            if (_operation(one), _operation(following)) == ("delete", "append"):
                commits[at] = commits[at]._replace(kind="write")
        return commits

    def _commit(self, snapshot: Any, manifests: Sequence[Any], deletes: bool) -> Commit:
        own = (manifest for manifest in manifests if manifest.added_snapshot_id == snapshot.snapshot_id)
        entries = [
            entry
            for entry in self._entries(own)
            if entry.data_file.content == DataFileContent.DATA
            and entry.status != ManifestEntryStatus.EXISTING
        ]
        files = [
            [self._file(entry.data_file, ()) for entry in entries if entry.status == status]
            for status in (ManifestEntryStatus.ADDED, ManifestEntryStatus.DELETED)
        ]
        operation = _operation(snapshot)
        if operation == "replace" and not deletes:
            return Commit("compaction", *files)
        return Commit("delete" if operation in ("replace", "delete") else "write", *files)

    def _listed(self, snapshot: Any) -> list[Any]:
        location = self._location(snapshot.manifest_list)
        with storage.decoding_errors(location, self.options):
            return manifests_in(storage.read_file(location, self.options))

    def _entries(self, manifests: Iterable[Any]) -> Iterator[Any]:
        for manifest in manifests:
            location = self._location(manifest.manifest_path)
            with storage.decoding_errors(location, self.options):
                entries = entries_in(storage.read_file(location, self.options), manifest)
            yield from entries

    def _location(self, path: str) -> str:
        path, home = plain_location(checked_path(path)), f"{plain_location(self.metadata.location)}/"
        return storage.below(self.root, path.removeprefix(home)) if path.startswith(home) else path

    def _check_readable(self, file: Any) -> None:
        stored_as = file.file_format.name
        if file.content == DataFileContent.EQUALITY_DELETES:
            feature = "equality deletes"
        elif stored_as == "PUFFIN":
            feature = "deletion vectors"
        elif stored_as != "PARQUET":
            feature = f"{stored_as} files"
        elif file.key_metadata:
            feature = "encrypted files"
        else:
            return
        raise InputError(
            f"{storage.redact(self.root)} has {feature}, which irstream cannot honour. Rewrite its data "
            "files as plain Parquet, or query it with an engine that can, and pass the Arrow stream."
        )

    def _file(self, file: Any, deletes: Sequence[Any]) -> DataFile:
        schema, path = self._columns.schema, file.file_path.encode()
        values = {one.name: one.initial_default for one in self._fields if one.initial_default is not None}
        values |= {name: file.partition[at] for at, name in self._keys(file.spec_id).items()}
        own = tuple(
            self._location(one.file_path)
            for one in deletes
            if (one.spec_id != file.spec_id or one.partition == file.partition)
            and (one.lower_bounds or {}).get(_FILE_PATH, path) <= path
            and path <= (one.upper_bounds or {}).get(_FILE_PATH, path)
        )
        constants = {name: _scalar(value, schema.field(name).type) for name, value in values.items()}
        return DataFile(self._location(file.file_path), file.record_count, constants, own, file.file_path)

    def _keys(self, spec_id: int) -> dict[int, str]:
        """The columns whose own values are partition keys, by their places in the partition."""
        names = {one.field_id: one.name for one in self._fields}
        return {
            at: names[key.source_id]
            for at, key in enumerate(self.metadata.specs()[spec_id].fields)
            if isinstance(key.transform, IdentityTransform) and key.source_id in names
        }

    @cached_property
    def _fields(self) -> Sequence[Any]:
        return self.metadata.schema().fields

    @cached_property
    def _columns(self) -> Columns:
        mapping = self.metadata.name_mapping()
        return Columns(
            schema_to_pyarrow(self.metadata.schema()),
            _stored(self._fields, mapping.root if mapping else None),
            tuple(self._keys(self.metadata.default_spec_id).values()),
        )


def _operation(snapshot: Any) -> str | None:
    return None if snapshot.summary is None else str(snapshot.summary.operation.value)


def _scalar(value: Any, kind: pa.DataType) -> pa.Scalar:
    return pa.scalar(value) if isinstance(kind, pa.BaseExtensionType) else pa.scalar(value, kind)


def _stored(fields: Sequence[Any], mapping: Sequence[Any] | None) -> tuple[Stored, ...]:
    """Files that were imported have no ids. The table's `mapping` then has the names that they use."""
    if len({one.field_id for one in fields}) < len(fields):
        raise ValueError("its schema gives two columns one id")
    mapped = {one.field_id: (one.names, one.fields) for one in mapping or ()}
    found = []
    for one in fields:
        unmapped = ([one.name], None) if mapping is None else ([], ())
        names, inner = mapped.get(one.field_id, unmapped)
        found.append(
            Stored(one.field_id, tuple(names), _stored(getattr(one.field_type, "fields", ()), inner))
        )
    return tuple(found)
