"""The chunks of a Zarr array: which one is damaged, and which were never written."""

from __future__ import annotations

import asyncio
import itertools
import math
import os
import sys
from collections.abc import Iterable
from typing import Any

import numcodecs
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import LocalStore, StorePath

from irstream import storage
from irstream.errors import IrstreamError, PermanentStorageError
from irstream.formats.zarr.guards import ChunkStore, GuardedStore

# Without a listing, or inside shards, each object costs a request: only the last so many are looked into.
_MOST_PROBES = 2048
_CONCURRENT_PROBES = 32  # requests at once
_PROBED_BYTES = 16  # any few show that an object is there
_ENTRY_BYTES, _CRC_BYTES = 16, 4  # in a shard's index: of a chunk's offset and length, and of the checksum
_MOST_CARRIED = 256  # names of unwritten chunks that each block takes to its worker
_ABSENT = 2**64 - 1  # the offset, in a shard's index, of a chunk that was never written


class StoredArray:
    """A Zarr array, with its shape as it was when opened."""

    def __init__(self, array: Any, store: GuardedStore) -> None:
        self._store = ChunkStore(store._store, store.location, store.options, store.refuses_absent)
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
        self._compressor = _only_compressor(array)

    def __getitem__(self, selection: Any) -> NDArray[Any]:
        try:
            chunk = self._whole_chunk(selection)
            return np.asarray(self._array[selection]) if chunk is None else chunk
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

    def _whole_chunk(self, selection: Any) -> NDArray[Any] | None:
        """The selection, if it is one stored chunk of plain numbers. That spares Zarr's copy of it."""
        if self._compressor is None or not isinstance(selection, tuple):
            return None
        sides = list(zip(selection, self.chunks, self.shape, strict=False))
        if len(sides) < len(self.shape) or not all(_is_chunk(*side) for side in sides):
            return None
        key = self._key(span.start // length for span, length, _ in sides)
        content = sync(self._store.get(key, default_buffer_prototype()))
        if content is None:
            return None
        return np.frombuffer(self._compressor.decode(content.as_numpy_array()), self.dtype).reshape(
            self.chunks
        )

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
        firsts = self._probe(keys, RangeByteRequest(0, _PROBED_BYTES))
        return {key for key, first in zip(keys, firsts, strict=True) if first is not None}

    def _unwritten_in_shards(self, absent: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """A shard's index has an offset and a length for each chunk, all ones if it was never written."""
        inner = tuple(shard // chunk for shard, chunk in zip(self.shards, self.chunks, strict=True))
        chunks = np.kron(absent, np.ones(inner, bool))
        codec: Any = self._array.metadata.codecs[0]  # type: ignore[union-attr]
        index_codecs = [type(one).__name__ for one in getattr(codec, "index_codecs", ())]
        if index_codecs in (["BytesCodec"], ["BytesCodec", "Crc32cCodec"]):
            size = _ENTRY_BYTES * math.prod(inner)
            stored_size = size + _CRC_BYTES * (len(index_codecs) - 1)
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


def _only_compressor(array: Any) -> Any:
    """Zstandard or Blosc, if nothing else lies between an array's numbers and its stored chunks."""
    if array.shards or array.filters or len(array.compressors) != 1 or array.dtype.kind not in "fiu":
        return None
    if array.metadata.zarr_format == 2:
        plain = array.metadata.order == "C"
    else:
        serializer = array.serializer.to_dict()
        endian = serializer.get("configuration", {}).get("endian", sys.byteorder)
        plain = serializer["name"] == "bytes" and endian == sys.byteorder and array.dtype.isnative
    name = type(array.compressors[0]).__name__.removesuffix("Codec")
    return getattr(numcodecs, name)() if plain and name in ("Zstd", "Blosc") else None


def _is_chunk(span: Any, length: int, end: int) -> bool:
    if not isinstance(span, slice) or span.start is None or span.start % length:
        return False
    return span == slice(span.start, span.start + length) and span.stop <= end
