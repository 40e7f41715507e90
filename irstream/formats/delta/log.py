"""A Delta table's log.

deltalake has a storage client of its own, with other options. It is given a copy of the log in the scratch
folder, so that one set of options, retries and errors serves every format and every store.
"""

from __future__ import annotations

import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from deltalake import DeltaTable

from irstream import storage
from irstream.errors import InputError, NotFoundError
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
from irstream.storage.scratch import scratch_errors, scratch_folder
from irstream.text.wording import listing

LOG = "_delta_log"
_LOG_FILE = re.compile(r"(\d{20})(\.checkpoint.*|\.json)")
_READER_FEATURES = {
    "columnMapping",
    "deletionVectors",  # until a file has one
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
_LATEST_READER = 3  # the newest version of Delta's reader protocol that is understood


@dataclass(frozen=True)
class Log:
    """One version. `schema` and `metadata` are as deltalake gives them."""

    location: str = field(repr=False)
    version: int
    schema: Mapping[str, Any]
    metadata: Any
    features: frozenset[str]
    snapshot: Snapshot

    @property
    def maps_columns(self) -> bool:
        """Whether the files know columns by other names than the table does."""
        return _mapping(self.metadata) != "none"

    def commits_after(self, version: int) -> list[Commit] | None:
        """Those that lead from that version to this one, or None if some have been cleaned up."""
        commits, options = [], self.snapshot.storage_options
        for number in range(version + 1, self.version + 1):
            location = storage.below(self.location, commit_file(number))
            try:
                with storage.decoding_errors(location, options):
                    lines = storage.read_file(location, options).splitlines()
                    commits.append(self._commit([json.loads(line) for line in lines if line.strip()]))
            except NotFoundError:
                return None
        return commits

    def _commit(self, actions: list[dict[str, Any]]) -> Commit:
        added, removed, notes = (
            [action[name] for action in actions if action.get(name)]
            for name in ("add", "remove", "commitInfo")
        )
        files = [[self._file(entry) for entry in entries] for entries in (added, removed)]
        if any(entry["dataChange"] for entry in added + removed):
            deletes = any(note.get("operation") == "DELETE" for note in notes)
            return Commit("delete" if deletes else "write", *files)
        return Commit(
            "delete" if any(entry.get("deletionVector") for entry in removed) else "compaction", *files
        )

    def _file(self, entry: Mapping[str, Any]) -> DataFile:
        texts, schema = entry.get("partitionValues") or {}, self.snapshot.columns.schema
        constants = {
            one["name"]: _partition_value(texts.get(_physical_name(one, self.metadata)), kind)
            for one, kind in zip(self.schema["fields"], schema.types, strict=True)
            if one["name"] in self.metadata.partition_columns
        }
        return DataFile(_location(self.location, entry["path"]), None, constants)


def commit_file(version: int) -> str:
    """The path, within a table, of the commit that makes this version."""
    return f"{LOG}/{version:020}.json"


def open_log(location: str, options: storage.StorageOptions) -> Log:
    """The current version of the table in this folder."""
    with scratch_table() as copy:
        _copy_log(storage.below(location, LOG), copy / LOG, options)
        with _library_errors(location, options, copy):
            return read_log(DeltaTable(copy), location, options)


def read_log(table: DeltaTable, location: str, options: storage.StorageOptions) -> Log:
    """The version that is loaded, of the table whose files are at this location."""
    options = with_s3_settings(location, getattr(table, "_storage_options", None), options)
    name, protocol, metadata = storage.redact(location), table.protocol(), table.metadata()
    features = frozenset(protocol.reader_features or ())
    unknown = sorted(
        feature for feature in features if feature.removesuffix("-preview") not in _READER_FEATURES
    )
    if unknown or protocol.min_reader_version > _LATEST_READER:
        raise _unsupported(name, listing(unknown) or f"reader version {protocol.min_reader_version}")
    actions = pa.table(table.get_add_actions())
    if "deletionVectors" in features and actions["deletion_vector"].null_count < len(actions):
        raise InputError(
            f"{name} marks deleted rows with deletion vectors, which irstream cannot honour. Apply them with "
            "REORG TABLE … APPLY (PURGE), or pass the stream DeltaTable(path).scan()."
        )
    schema, keys = json.loads(table.schema().to_json()), tuple(metadata.partition_columns)
    stored = [Stored(None, ()) if one["name"] in keys else _stored(one, metadata) for one in schema["fields"]]
    columns = Columns(pa.schema(table.schema().to_arrow()), tuple(stored), keys)
    snapshot = Snapshot(name, columns, _files(actions, location, keys), options)
    return Log(location, table.version(), schema, metadata, features, snapshot)


@contextmanager
def scratch_table() -> Iterator[Path]:
    """An empty folder, for a table that is only a log."""
    with scratch_folder() as folder:
        path = tempfile.mkdtemp(prefix="irstream-delta-", dir=folder)
    try:
        yield Path(path)
    finally:
        shutil.rmtree(path, ignore_errors=True)


def _copy_log(log: str, copy: Path, options: storage.StorageOptions) -> None:
    """The last checkpoint and all after it."""
    first = 0
    with suppress(NotFoundError, ValueError, KeyError, TypeError):  # it is only a hint
        first = int(json.loads(storage.read_file(storage.below(log, "_last_checkpoint"), options))["version"])
    found = storage.entries(log, options)
    versions = {name: int(match[1]) for name in found if (match := _LOG_FILE.fullmatch(name))}
    if not any(version == first and ".checkpoint" in name for name, version in versions.items()):
        first = 0
    names = [name for name, version in versions.items() if version >= first]
    if not names:
        raise InputError(
            f"{storage.redact(log)} holds no commit, so no file of this Delta Lake table counts yet. "
            "Wait for its writer, or write it again."
        )
    if "_sidecars" in found:
        names += [f"_sidecars/{name}" for name in storage.entries(storage.below(log, "_sidecars"), options)]
    for name in names:
        content = storage.read_file(storage.below(log, name), options)
        if not content.strip():  # deltalake would pass over it, and give an older version's rows
            with storage.decoding_errors(storage.below(log, name), options):
                raise ValueError("this part of the Delta Lake log is empty")
        with scratch_errors("write in", str(copy)):
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(content)


@contextmanager
def _library_errors(location: str, options: storage.StorageOptions, copy: Path) -> Iterator[None]:
    with storage.decoding_errors(storage.below(location, LOG), options):
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            cause = re.sub(r"\x1b\[\d+m", "", str(error)).replace(str(copy), storage.redact(location))
            if re.search(r"(?i)\b(unsupported|not supported|feature|catalog-managed)\b", str(error)):
                raise _unsupported(storage.redact(location), " ".join(cause.split())) from None
            raise ValueError(cause) from None


def _unsupported(name: str, feature: str) -> InputError:
    return InputError(
        f"{name} needs a feature of Delta Lake that irstream cannot honour: {feature}. Query it with an "
        "engine that has the feature, and pass the Arrow stream."
    )


def _files(actions: pa.Table, root: str, keys: tuple[str, ...]) -> list[DataFile]:
    if not len(actions):
        return []
    actions = actions.select(["path", "modification_time", "num_records", *["partition"] * bool(keys)])
    actions = actions.sort_by([("modification_time", "ascending"), ("path", "ascending")])
    partitions = actions["partition"] if keys else [{}] * len(actions)
    return [
        DataFile(_location(root, path), rows, {key: _null_if_empty(partition[key]) for key in keys})
        for path, rows, partition in zip(
            actions["path"].to_pylist(), actions["num_records"].to_pylist(), partitions, strict=True
        )
    ]


def _null_if_empty(value: pa.Scalar) -> pa.Scalar:
    """As the protocol demands of partition values."""
    return pa.scalar(None, value.type) if value.equals(pa.scalar("")) else value


def _partition_value(text: str | None, kind: pa.DataType) -> pa.Scalar:
    if text and pa.types.is_timestamp(kind):
        return pa.scalar(text.removesuffix("Z")).cast(pa.timestamp("us")).cast(kind)
    return pa.scalar(text or None, pa.string()).cast(kind)


def _location(root: str, path: str) -> str:
    """A shallow clone names the files of another table in full."""
    is_whole = re.match(r"/|[a-z][a-z0-9]*:/", path)
    path = checked_path(unquote(path))
    return plain_location(path) if is_whole else storage.below(root, path)


def _mapping(metadata: Any) -> str:
    return str(metadata.configuration.get("delta.columnMapping.mode", "none")).lower()


def _physical_name(one: Mapping[str, Any], metadata: Any) -> str:
    return str(
        one["name"] if _mapping(metadata) == "none" else one["metadata"]["delta.columnMapping.physicalName"]
    )


def _stored(one: Mapping[str, Any], metadata: Any) -> Stored:
    inner = one["type"].get("fields", ()) if isinstance(one["type"], dict) else ()
    return Stored(
        int(one["metadata"]["delta.columnMapping.id"]) if _mapping(metadata) == "id" else None,
        (_physical_name(one, metadata),),
        tuple(_stored(child, metadata) for child in inner),
    )
