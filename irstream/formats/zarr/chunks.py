"""Read a Zarr array so that no failure passes for data, and find the chunks that were never written."""

from __future__ import annotations

import asyncio
import itertools
import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from irstream import storage
from irstream.errors import DataChangedError, IrstreamError, PermanentStorageError, RefusedError, StorageError

# Without a listing, or inside shards, each object costs a request: only the last so many are looked into.
_MOST_PROBES = 2048
_CONCURRENT_PROBES = 32
_MOST_CARRIED = 256
_ABSENT = 2**64 - 1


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


class _ChunkStore(GuardedStore):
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
        stated = int.from_bytes(content[12:16].to_bytes(), "little") if self.blosc else 1
        if len(content) < max(stated, 16 if self.blosc else 1):
            raise PermanentStorageError(
                f"{self.name(key)} is damaged: it is cut short. Restore it, or write it again."
            )
        return content

    async def _may_be_absent(self, key: str, prototype: Any) -> bool:
        if self.unwritten is not None:
            return key in self.unwritten
        return await super().get(self.metadata_key, prototype) is not None


class StoredArray:
    """A Zarr array, with its shape as it was when opened."""

    def __init__(self, array: Any, store: GuardedStore) -> None:
        self._store = _ChunkStore(store._store, store.location, store.options, store.refuses_absent)
        self.path: str = array.path
        self.refuses_absent = store.refuses_absent
        # The attributes stay behind, since every block carries this object to its worker.
        metadata = array.metadata.update_attributes({})
        self._array = zarr.Array(zarr.AsyncArray(metadata, StorePath(self._store, array.path)))
        self.shape, self.dtype, self.fill_value = array.shape, array.dtype, array.fill_value
        self.chunks, self.shards = array.chunks, array.shards
        metadata_name = ".zarray" if metadata.zarr_format == 2 else "zarr.json"
        self._store.metadata_key = f"{self.path}/{metadata_name}".lstrip("/")
        last_codecs = () if array.shards else array.compressors[-1:]
        self._store.blosc = any("Blosc" in type(codec).__name__ for codec in last_codecs)

    def __getitem__(self, selection: Any) -> NDArray[Any]:
        try:
            return np.asarray(self._array[selection])
        except (IrstreamError, MemoryError):
            raise
        except Exception:
            # A codec does not know which chunk it was given, so decode them one by one to tell.
            whole = [slice(0, length) for length in self.shape]
            self._blame(whole if selection is ... else selection)
            with storage.decoding_errors(self._store.name(self.path), self._store.options):
                raise

    def unwritten(self) -> NDArray[np.bool_] | None:
        """Which chunks were never written, as an array with one cell a chunk. None if that is unknown."""
        counts = self._counts(self.shards or self.chunks)
        keys = [self._key(index) for index in itertools.product(*map(range, counts))]
        stored = self._stored(keys)
        if stored is None:
            return None
        absent = np.array([key not in stored for key in keys], bool).reshape(counts)
        if absent.sum() <= _MOST_CARRIED:
            self._store.unwritten = frozenset(keys) - stored
        return self._unwritten_in_shards(absent) if self.shards else absent

    def _counts(self, sides: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.shape, sides, strict=True))

    def _key(self, index: Iterable[int]) -> str:
        key = self._array.metadata.encode_chunk_key(tuple(index))
        return f"{self.path}/{key}" if self.path else key

    def _blame(self, selection: Iterable[slice]) -> None:
        ranges = [
            range(span.start // side * side, span.stop, side)
            for span, side in zip(selection, self.chunks, strict=True)
        ]
        for corner in itertools.product(*ranges):
            key = self._key(at // side for at, side in zip(corner, self.shards or self.chunks, strict=True))
            with storage.decoding_errors(self._store.name(key), self._store.options):
                self._array[tuple(slice(at, at + 1) for at in corner)]

    def _stored(self, keys: list[str]) -> set[str] | None:
        store, location = self._store._store, self._store.location
        if isinstance(store, LocalStore):  # Zarr's own listing is ten times slower
            skip = len(str(store.root)) + 1
            return {
                f"{folder[skip:]}/{name}".replace(os.sep, "/").lstrip("/")
                for folder, _, names in os.walk(store.root / self.path, followlinks=True)
                for name in names
            }
        if store.supports_listing and not storage.is_http(location):
            prefix = f"{self.path}/" if self.path else ""
            try:
                found = storage.retrying(
                    lambda: collect_aiterator(store.list_prefix(prefix)), location, self._store.options
                )
                return {key.lstrip("/") for key in found}
            except PermanentStorageError:
                pass  # a bucket may allow reading and refuse listing
        if len(keys) > _MOST_PROBES:
            return None
        firsts = self._probe(keys, RangeByteRequest(0, 16))
        return {key for key, first in zip(keys, firsts, strict=True) if first is not None}

    def _unwritten_in_shards(self, absent: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """A shard's index has an offset and a length for each chunk, all ones if it was never written."""
        inner = tuple(shard // chunk for shard, chunk in zip(self.shards, self.chunks, strict=True))
        chunks = np.kron(absent, np.ones(inner, bool))
        codec: Any = self._array.metadata.codecs[0]  # type: ignore[union-attr]
        index_codecs = [type(one).__name__ for one in getattr(codec, "index_codecs", ())]
        if index_codecs in (["BytesCodec"], ["BytesCodec", "Crc32cCodec"]):
            size = 16 * math.prod(inner)
            stored_size = size + 4 * (len(index_codecs) - 1)
            at_end = getattr(codec.index_location, "value", codec.index_location) == "end"
            request = SuffixByteRequest(stored_size) if at_end else RangeByteRequest(0, stored_size)
            shards = np.argwhere(~absent)[-_MOST_PROBES:].tolist()
            for shard, index in zip(shards, self._probe(map(self._key, shards), request), strict=True):
                if index is not None and len(index) == stored_size:
                    box = tuple(slice(at * n, at * n + n) for at, n in zip(shard, inner, strict=True))
                    chunks[box] = np.frombuffer(index[:size], "<u8")[::2].reshape(inner) == _ABSENT
        return chunks[tuple(map(slice, self._counts(self.chunks)))]

    def _probe(self, keys: Iterable[str], request: Any) -> list[bytes | None]:
        async def fetch_all() -> list[bytes | None]:
            slots = asyncio.Semaphore(_CONCURRENT_PROBES)

            async def fetch(key: str) -> bytes | None:
                async with slots:
                    content = await GuardedStore.get(self._store, key, default_buffer_prototype(), request)
                return None if content is None else content.to_bytes()

            return await asyncio.gather(*map(fetch, keys))

        return sync(fetch_all())
