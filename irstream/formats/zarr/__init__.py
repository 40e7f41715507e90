"""Zarr stores."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from irstream import storage
from irstream.errors import PermanentStorageError, RefusedError
from irstream.formats.protocol import Format
from irstream.formats.source import Source
from irstream.storage.destination import Target
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

if TYPE_CHECKING:
    from irstream.formats.writer import Writer

_NODES = ("zarr.json", ".zarray", ".zgroup")


class Zarr(Format):
    """A store in a folder or a zip file, or one that is already open."""

    name = "Zarr"
    suffixes = (".zarr",)

    def detects(self, source: Source) -> bool:
        if not source.location:
            return bool(source.classes & {("zarr", "Array"), ("zarr", "Group"), ("zarr", "Store")})
        return _is_folder(source) or bool(_zipped_nodes(source))

    def read(self, source: Source, options: ReadOptions) -> Rows:
        from irstream.formats.zarr.reading import open_zarr, open_zarr_at

        if not source.location:
            return open_zarr(source.data, options)
        inside_zip = None if _is_folder(source) else min(_zipped_nodes(source), key=len)
        return open_zarr_at(source.location, options, inside_zip=inside_zip)

    def writer(self, source: Source, options: ReadOptions, targets: Sequence[Target]) -> Writer:
        from irstream.formats.zarr.writing import ZarrWriter

        return ZarrWriter(self.read(source, options))

    def fills(self, source: Source) -> bool:
        return True

    def location_of(self, source: Source) -> str:
        from irstream.formats.zarr.reading import location_of

        return location_of(source.data)


def _zipped_nodes(source: Source) -> list[str]:
    return [name.rpartition("/")[0] for name in source.zipped if name.rpartition("/")[2] in _NODES]


def _is_folder(source: Source) -> bool:
    """A web server answers for a folder with a page, or not at all, and a bucket may refuse to list one."""
    location = source.location
    bare_url = storage.is_http(location) and not re.search(r"\.\w+$|\?", location)
    if bare_url or (location.lower().endswith(".zarr") and not storage.is_local(location)):
        with suppress(RefusedError):
            return source.holds(*_NODES)
    try:
        kind = source.kind
    except RefusedError:
        with suppress(PermanentStorageError):
            if source.holds(*_NODES):
                return True
        raise
    return kind == "folder" and source.holds(*_NODES)
