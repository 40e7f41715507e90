"""Paths and URLs: find them, hide their secrets, read them with retries, and publish outputs whole."""

from irstream.storage.locations import (
    ZARR_METADATA,
    Location,
    StorageOptions,
    absolute,
    is_http,
    is_local,
    locate,
    suffix,
    uncached,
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
from irstream.storage.reading import describe, exists, open_file, read_file, version, version_of
from irstream.storage.retries import decoding_errors, pause_or_raise, retry_pauses, retrying, storage_errors
from irstream.storage.secrets import redact, without_secrets

__all__ = [
    "INCOMPLETE",
    "ZARR_METADATA",
    "Location",
    "StorageOptions",
    "absolute",
    "decoding_errors",
    "describe",
    "draft_folder",
    "exists",
    "is_http",
    "is_local",
    "locate",
    "open_file",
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
    "whole_location",
    "without_secrets",
    "write_file",
    "writing",
]
