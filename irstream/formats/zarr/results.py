"""A small dataset of results as a Zarr store."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from irstream import __version__, storage
from irstream.errors import NotFoundError
from irstream.storage import Location, StorageOptions

if TYPE_CHECKING:
    import xarray

_SIGNATURE = "irstream_version"


def write_dataset(dataset: xarray.Dataset, location: Location, options: StorageOptions) -> None:
    """Write it whole, in the place of any earlier one."""
    from zarr.storage import MemoryStore

    # Through memory, since Zarr's concurrent writes would go on after one of them had met a full disk.
    # Format 2, since format 3 has no settled form for text coordinates or consolidated metadata.
    objects: dict[str, Any] = {}
    signed = dataset.assign_attrs({_SIGNATURE: __version__})
    signed.to_zarr(MemoryStore(objects), zarr_format=2, consolidated=True)  # type: ignore[call-overload]
    with storage.publish_folder(location, options, overwrite=True) as draft:
        filesystem, folder = storage.locate(draft, options)
        for key, buffer in objects.items():
            storage.make_parents(filesystem, f"{folder}/{key}")
            filesystem.pipe_file(f"{folder}/{key}", buffer.to_bytes())


def is_replaceable(location: Location, options: StorageOptions) -> bool:
    """Replacing a folder removes all that it holds, so only an earlier result is replaced."""
    filesystem, path = storage.locate(location, options)
    found = storage.retrying(lambda: filesystem.find(path, maxdepth=1, withdirs=True), location, options)
    names = {name.removeprefix(path.rstrip("/")) for name in found}
    if filesystem.isfile(path):
        return False
    if names <= {"", "/"} or f"/{storage.INCOMPLETE}" in names:
        return True
    try:
        return _SIGNATURE.encode() in storage.read_file(f"{storage.absolute(location)}/.zattrs", options)
    except NotFoundError:
        return False
