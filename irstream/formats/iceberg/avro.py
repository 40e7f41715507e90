"""The records of an Iceberg table's Avro files: its manifests, and the lists of them.

pyiceberg's own `AvroFile` uses a compiled decoder. As of 0.12, that reads past the end of a damaged file,
which can end the process, and rounds a double to single precision, which changes a partition's value. So
the blocks are taken apart here, for pyiceberg's plain decoder.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pyiceberg import manifest as spec
from pyiceberg.avro.decoder import StreamingBinaryDecoder
from pyiceberg.avro.file import MAGIC, META_SCHEMA, SYNC_SIZE, AvroFileHeader
from pyiceberg.avro.resolver import construct_reader, resolve_reader
from pyiceberg.schema import Schema


def manifests_in(content: bytes) -> list[Any]:
    """Those that a manifest list names."""
    schema = spec.MANIFEST_LIST_FILE_SCHEMAS[spec.DEFAULT_READ_VERSION]
    types = {-1: spec.ManifestFile, 508: spec.PartitionFieldSummary}
    return list(_records(content, schema, types, {517: spec.ManifestContent}))


def entries_in(content: bytes, manifest: Any) -> list[Any]:
    """Those of one manifest, with what they inherit from its line in the list."""
    schema = spec.MANIFEST_ENTRY_SCHEMAS[spec.DEFAULT_READ_VERSION]
    types = {-1: spec.ManifestEntry, 2: spec.DataFile}
    enums = {0: spec.ManifestEntryStatus, 101: spec.FileFormat, 134: spec.DataFileContent}
    entries = list(_records(content, schema, types, enums))
    # Avro has no checksum, and cannot tell that it was cut short between two blocks.
    live = sum(entry.status != spec.ManifestEntryStatus.DELETED for entry in entries)
    if live < (manifest.added_files_count or 0) + (manifest.existing_files_count or 0):
        raise ValueError("it lists fewer files than it should")
    for entry in entries:
        entry.data_file.spec_id = manifest.partition_spec_id
        if entry.sequence_number is None:
            entry.sequence_number = manifest.sequence_number
    return entries


def _records(
    content: bytes, schema: Schema, types: Mapping[int, Any], enums: Mapping[int, Any]
) -> Iterator[Any]:
    """`types` and `enums` give the class for a field's id in the Iceberg specification; -1 is the record."""
    if not content.startswith(MAGIC):
        raise ValueError("it is no Avro file")
    file = _Decoder(content)
    header = construct_reader(META_SCHEMA, {-1: AvroFileHeader}).read(file)
    reader = resolve_reader(header.get_schema(), schema, dict(types), dict(enums))
    codec = header.compression_codec()
    while file.tell() < len(content):
        count, packed = file.read_int(), file.read_bytes()
        if file.read(SYNC_SIZE) != header.sync:
            raise ValueError("a block lacks its end mark")
        block = _Decoder(codec.decompress(packed) if codec else packed)
        for _ in range(count):
            yield reader.read(block)
        if block.tell() != block.size:
            raise ValueError("a block is not as long as its records")


class _Decoder(StreamingBinaryDecoder):
    """Never goes backwards, where a damaged length would have it go round for ever."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.size = len(content)

    def skip(self, n: int) -> None:
        self.read(n)
