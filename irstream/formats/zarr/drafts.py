"""Write metadata and values into a draft of a Zarr store."""

from __future__ import annotations

import json
from typing import Any

import zarr
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import StorePath, WrapperStore

from irstream import storage
from irstream.formats.zarr.stores import store_at
from irstream.storage.drafts import Draft


def store_of(draft: Draft) -> Store:
    """The draft, open for writing."""
    return store_at(draft.path, draft.target.options, read_only=False)


def documents_of(metadata: Any) -> dict[str, Any]:
    """Metadata as they are stored, by file name. Editing those keeps every codec, known to us or not."""
    buffers = metadata.to_buffer_dict(default_buffer_prototype())
    return {name: json.loads(buffer.to_bytes()) for name, buffer in buffers.items()}


def save_documents(draft: Draft, path: str, documents: dict[str, Any]) -> None:
    """Create the array or group at this path in the draft."""
    for name, document in documents.items():
        with storage.writing("/".join(filter(None, (draft.path, path, name))), draft.target.options) as file:
            file.write(json.dumps(document, indent=2).encode())


def put(array: Any, selection: Any, values: Any) -> None:
    """Store values. A chunk of fill values is written too: a missing one cannot be told from a lost one."""
    store = _LateFailure(array.store)
    writable = zarr.AsyncArray(array.metadata, StorePath(store, array.path), {"write_empty_chunks": True})
    zarr.Array(writable)[selection] = values
    if store.failure:
        raise store.failure


class _LateFailure(WrapperStore[Store]):
    """Keeps a failure back. Zarr would raise it at once, and go on writing other chunks in the background."""

    failure: Exception | None = None
    _supports_sync_io = False  # in newer versions of Zarr, that would go past `set`

    async def set(self, key: str, value: Any) -> None:
        try:
            if self.failure is None:
                await self._store.set(key, value)
        except Exception as error:
            self.failure = error
