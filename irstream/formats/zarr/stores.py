"""The Zarr store at a path or URL."""

from __future__ import annotations

import asyncio
from typing import Any

from fsspec.asyn import AsyncFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from irstream import storage


def store_at(location: str, options: storage.StorageOptions, *, read_only: bool) -> Store:
    """The store in a folder."""
    if storage.is_local(location):
        return LocalStore(location, read_only=read_only)
    filesystem, path = storage.locate(location, options)
    if not filesystem.async_impl:
        return FsspecStore(_Threaded(location, options, asynchronous=True), read_only, path)
    # Otherwise s3fs asks for the size of each chunk before it reads it, which doubles the requests.
    tuning = {"max_concurrency": 1} if read_only and location.startswith(("s3://", "s3a://")) else {}
    return FsspecStore.from_url(location, tuning | storage.uncached(location, options), read_only)


class _Threaded(AsyncFileSystem):
    """A blocking file system, with a connection for each thread. Zarr's own wrapper would share one."""

    cachable = False

    def __init__(self, location: str, options: storage.StorageOptions, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._location, self._options = location, options

    async def _call(self, method: str, path: str, *arguments: Any, **keywords: Any) -> Any:
        def call() -> Any:
            filesystem = storage.locate(self._location, self._options)[0]
            if method == "pipe_file":
                storage.make_parents(filesystem, path)
            return getattr(filesystem, method)(path, *arguments, **keywords)

        return await asyncio.to_thread(call)

    async def _cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        if start is not None and start < 0:  # not every file system counts from the end
            start = max((await self._info(path))["size"] + start, 0)
        return await self._call("cat_file", path, start, end)

    async def _pipe_file(self, path: str, value: bytes) -> None:
        await self._call("pipe_file", path, value)

    async def _info(self, path: str) -> dict[str, Any]:
        return await self._call("info", path)

    async def _ls(self, path: str, detail: bool = True) -> Any:
        return await self._call("ls", path, detail=detail)

    async def _find(self, path: str, **keywords: Any) -> Any:
        return await self._call("find", path, **keywords)
