"""Open Parquet files, and open them again only if they have not changed."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from irstream import storage
from irstream.engine.jobs import side_by_side
from irstream.errors import DataChangedError, InputError, NotFoundError
from irstream.formats.parquet.origin import ParquetFile
from irstream.table.options import ReadOptions

_FOOTER_THREADS = 8  # they wait for the storage, so there may be more than cores
_BUFFER_BYTES = 2**20  # for each column that is read. Without one, Arrow loads its whole chunk

_last_footer = threading.local()


def check_version(file: ParquetFile, options: storage.StorageOptions) -> None:
    """Make sure that the file is still the one that was opened."""
    try:
        changed = storage.version(file.location, options) != file.version
    except NotFoundError:
        changed = True
    if changed:
        raise DataChangedError(
            f"{storage.redact(file.location)} was changed or removed during the run, or this worker cannot "
            "see it. Run again once it is at rest, at a path that every worker shares."
        )


@contextmanager
def reopen(file: ParquetFile, options: storage.StorageOptions, int96: str = "us") -> Iterator[pq.ParquetFile]:
    """The file, if it is unchanged. Any failure within the block is reported as one to read it.

    `int96` is the unit in which to read Spark's timestamps. As nanoseconds they wrap outside 1677 to 2262.
    """
    check_version(file, options)
    # A footer grows with its file, so parsing it for each block would take quadratic time.
    key, footer = getattr(_last_footer, "entry", (None, None))
    with _open(
        file.location, options, footer if key == (file.location, file.version) else None, int96
    ) as opened:
        _last_footer.entry = (file.location, file.version), opened.metadata
        yield opened


@contextmanager
def _open(
    location: str, options: storage.StorageOptions, footer: Any = None, int96: str = "us"
) -> Iterator[pq.ParquetFile]:
    with storage.open_to_decode(location, options) as file:
        try:
            yield pq.ParquetFile(
                file,
                metadata=footer,
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit=int96,
            )
        except pa.ArrowNotImplementedError as error:
            raise InputError(
                f"{storage.redact(location)} uses what Arrow cannot read: {error}. Write it with other types."
            ) from None


def survey(
    places: Sequence[tuple[str, str, Mapping[str, Any]]], options: ReadOptions
) -> tuple[tuple[ParquetFile, ...], list[pa.Schema]]:
    """The files at these places (a location, a name, a partition), and their distinct schemas."""

    def read_footer(location: str) -> tuple[str, tuple[int, ...], pa.Schema]:
        version = storage.version(location, options.storage_options)
        with _open(location, options.storage_options) as file:
            groups = tuple(file.metadata.row_group(at).num_rows for at in range(file.num_row_groups))
            return version, groups, file.schema_arrow

    files: list[ParquetFile] = []
    schemas: list[pa.Schema] = []
    start = 0
    footers = side_by_side([partial(read_footer, location) for location, *_ in places], _FOOTER_THREADS)
    for (location, name, partition), (version, groups, schema) in zip(places, footers, strict=True):
        files.append(ParquetFile(location, name, start, groups, partition, version))
        start += sum(groups)
        if not any(schema.equals(known) for known in schemas):
            schemas.append(schema)
    return tuple(files), schemas
