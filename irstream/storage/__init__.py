"""Paths and URLs: find them, hide their secrets, read them with retries, and publish outputs whole."""

from irstream.storage.filesystems import entries, locate, make_parents, uncached, walk
from irstream.storage.globs import Glob
from irstream.storage.locations import (
    ZARR_METADATA,
    Location,
    StorageOptions,
    above,
    absolute,
    below,
    is_hidden,
    is_http,
    is_local,
    suffix,
    whole_location,
)
from irstream.storage.publishing import (
    INCOMPLETE,
    draft_folder,
    publish_file,
    publish_folder,
    write_file,
    writing,
)
from irstream.storage.reading import (
    describe,
    exists,
    open_file,
    open_to_decode,
    read_file,
    version,
    version_of,
)
from irstream.storage.retries import decoding_errors, pause_or_raise, retry_pauses, retrying, storage_errors
from irstream.storage.secrets import redact, without_secrets

__all__ = [
    "INCOMPLETE",
    "ZARR_METADATA",
    "Glob",
    "Location",
    "StorageOptions",
    "above",
    "absolute",
    "below",
    "decoding_errors",
    "describe",
    "draft_folder",
    "entries",
    "exists",
    "is_hidden",
    "is_http",
    "is_local",
    "locate",
    "make_parents",
    "open_file",
    "open_to_decode",
    "pause_or_raise",
    "publish_file",
    "publish_folder",
    "read_file",
    "redact",
    "retry_pauses",
    "retrying",
    "storage_errors",
    "suffix",
    "uncached",
    "version",
    "version_of",
    "walk",
    "whole_location",
    "without_secrets",
    "write_file",
    "writing",
]
