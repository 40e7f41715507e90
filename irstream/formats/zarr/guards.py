"""Zarr stores in which no failure to read passes for data."""

from __future__ import annotations

import asyncio
from typing import Any

from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, WrapperStore

from irstream import storage
from irstream.errors import DataChangedError, PermanentStorageError, RefusedError, StorageError

_BLOSC_HEADER = 16  # bytes. Its last four hold the length of the whole buffer


class GuardedStore(WrapperStore[Store]):
    """A store whose reads are retried one object at a time, and whose errors name the object.

    `refuses_absent` says that it denies access to an object that is not there, as S3 does without the right
    to list.
    """

    def __init__(
        self,
        store: Store,
        location: str = "",
        options: storage.StorageOptions = None,
        refuses_absent: bool = False,
    ) -> None:
        super().__init__(store)
        self.location, self.options, self.refuses_absent = location, options, refuses_absent

    async def learn_refusals(self, path: str) -> None:
        """Ask a remote store for an object that no store has."""
        try:
            if isinstance(self._store, FsspecStore):
                await self.get(f"{path}/.irstream-absent".lstrip("/"), default_buffer_prototype())
        except RefusedError:
            self.refuses_absent = True

    def _with_store(self, store: Store) -> Any:
        return GuardedStore(store, self.location, self.options, self.refuses_absent)

    def name(self, key: str) -> str:
        """Where an object is, for messages."""
        return f"{storage.redact(self.location)}/{key}"

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        pauses = storage.retry_pauses()
        while True:
            try:
                with storage.storage_errors("read", f"{self.location}/{key}", self.options):
                    return _part(await self._store.get(key, prototype, byte_range), byte_range)
            except StorageError as error:
                if self.refuses_absent and isinstance(error, RefusedError):
                    return None
                await asyncio.sleep(storage.pause_or_raise(error, pauses))

    @property
    def read_only(self) -> bool:
        return True

    # Newer versions of Zarr have two more ways to read, which would go past `get`.
    _supports_sync_io = False
    if hasattr(Store, "get_ranges"):
        get_ranges = Store.get_ranges


def _part(content: Any, byte_range: Any) -> Any:
    """A web server is free to send the whole object when it is asked for a part."""
    if content is not None and isinstance(byte_range, SuffixByteRequest):
        return content[-byte_range.suffix :]
    if (
        content is not None
        and isinstance(byte_range, RangeByteRequest)
        and len(content) > byte_range.end - byte_range.start
    ):
        return content[byte_range.start : byte_range.end]
    return content


class ChunkStore(GuardedStore):
    """Checks each chunk for the faults that Zarr would read as numbers."""

    blosc = False
    # The chunks that may be absent. If they are too many to carry, the array's metadata must still be there.
    unwritten: frozenset[str] | None = None
    metadata_key = ""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None:
            if not await self._may_be_absent(key, prototype):
                raise DataChangedError(
                    f"{self.name(key)} was removed during the run, or this worker cannot see it. Run again "
                    "once the store is at rest, at a path that every worker shares."
                )
            return None
        # Blosc trusts the length in its header, and would decode whatever follows a shorter buffer.
        shortest = 1
        if self.blosc:
            stated = content[_BLOSC_HEADER - 4 : _BLOSC_HEADER].to_bytes()
            shortest = max(int.from_bytes(stated, "little"), _BLOSC_HEADER)
        if len(content) < shortest:
            raise PermanentStorageError(
                f"{self.name(key)} is damaged: it is cut short. Restore it, or write it again."
            )
        return content

    async def _may_be_absent(self, key: str, prototype: Any) -> bool:
        if self.unwritten is not None:
            return key in self.unwritten
        return await super().get(self.metadata_key, prototype) is not None
