"""Zarr arrays and groups, from a location or already open."""

from __future__ import annotations

import base64
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import zarr
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, ZipStore

from irstream import storage
from irstream.errors import InputError, IrstreamError, RefusedError
from irstream.formats.grid.grids import Grid, lay_out
from irstream.formats.grid.reading import grid_blocks
from irstream.formats.grid.variables import Variable, default_dims, named_coordinates
from irstream.formats.zarr.chunks import StoredArray
from irstream.formats.zarr.guards import GuardedStore
from irstream.formats.zarr.origin import ZarrOrigin, in_bands
from irstream.formats.zarr.stores import store_at
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.table.values import held
from irstream.text.wording import listing


def open_zarr_at(location: str, options: ReadOptions, *, inside_zip: str | None = None) -> Rows:
    """Open the store at a path or URL. `inside_zip` is its folder within the zip file there."""
    if inside_zip is None:
        store = store_at(location, options.storage_options, read_only=True)
    elif storage.is_local(location):
        store = ZipStore(location, mode="r")
    else:
        nested = {location.partition("://")[0]: storage.uncached(location, options.storage_options)}
        store = FsspecStore.from_url(f"zip://::{location}", nested, read_only=True)
    return _open(GuardedStore(store, location, options.storage_options), inside_zip or "", options)


def open_zarr(node: Any, options: ReadOptions) -> Rows:
    """Open a Zarr array, group or store object, as it is in its store now."""
    store, path = (node, "") if isinstance(node, Store) else (node.store, node.path)
    location = location_of(store)
    if type(store) is LocalStore:
        store = LocalStore(location, read_only=True)
    secrets = store.fs.storage_options if isinstance(store, FsspecStore) else None
    return _open(GuardedStore(store, location, secrets), path, options)


def location_of(node: Any) -> str:
    """The path or URL of a Zarr array, group or store object."""
    if not isinstance(node, Store):
        return f"{location_of(node.store)}/{node.path}".rstrip("/")
    if isinstance(node, LocalStore):
        return storage.absolute(node.root)
    return str(node.fs.unstrip_protocol(node.path) if isinstance(node, FsspecStore) else node)


def _open(store: GuardedStore, path: str, options: ReadOptions) -> Rows:
    in_process = isinstance(store._store, MemoryStore)
    source = "the Zarr store" if in_process else store.name(path).rstrip("/")
    with _metadata_errors(store, source):
        sync(store._ensure_open())
        sync(store.learn_refusals(path))
        node = _node(store, path)
        if isinstance(node, zarr.Group) and options.variable and "/" in options.variable.strip("/"):
            folder, _, name = options.variable.strip("/").rpartition("/")
            node, options = _node(store, f"{path}/{folder}"), replace(options, variable=name)
        is_group = isinstance(node, zarr.Group)
        variables = _members(node, store, source) if is_group else [as_variable("", node, store, set())]
    grid = lay_out(variables, dict(node.attrs) if is_group else None, options, source)
    notes = _fill_warnings(grid, source)
    blocks = grid_blocks(grid, options)
    return replace(
        grid.rows(held(blocks) if in_process else blocks, source),
        warnings=(*grid.warnings, *notes),
        origin=ZarrOrigin(grid, store.location, node, is_whole=not notes),
    )


@contextmanager
def _metadata_errors(store: GuardedStore, source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about stray files, and codecs outside the standard
            yield
    except IrstreamError:
        raise
    except Exception as error:
        if store.refuses_absent and isinstance(error, FileNotFoundError):
            raise RefusedError(
                f"Cannot read {source}: access is denied. Check the path, the credentials and permissions."
            ) from None
        raise InputError(
            f"Cannot open {source} as a Zarr store: {storage.redact(error)}. Check the path, --variable and "
            "the store's metadata, and that its codecs are installed."
        ) from None


def _node(store: GuardedStore, path: str, *, consolidated: bool = False) -> Any:
    """Consolidated metadata are passed over, since they go stale after an append."""
    place = StorePath(store, path)
    try:
        return zarr.open_array(place, mode="r")
    except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
        return zarr.open_group(place, mode="r", use_consolidated=consolidated)


def _members(group: Any, store: GuardedStore, source: str) -> list[Variable]:
    members: dict[str, Any] = {}
    # Without a listing, only the consolidated metadata know the names.
    if storage.is_http(store.location) or store.refuses_absent:
        with suppress(ValueError):
            names = _node(store, group.path, consolidated=True).keys()
            members = {name: _node(store, f"{group.path}/{name}") for name in names}
    members = members or storage.retrying(lambda: dict(group.members()), store.location, store.options)
    arrays = {name: members[name] for name in sorted(members) if isinstance(members[name], zarr.Array)}
    if not arrays:
        nested = [name for name, member in group.members(max_depth=None) if isinstance(member, zarr.Array)]
        remedy = f"Choose one of {listing(sorted(nested))} with --variable." if nested else "Check the path."
        raise InputError(f"There is no array at the top of the Zarr group {source}. {remedy}")
    coordinates = named_coordinates(member.attrs for member in (group, *arrays.values()))
    return [as_variable(name, array, store, coordinates) for name, array in arrays.items()]


def as_variable(name: str, array: Any, store: GuardedStore, coordinates: set[str]) -> Variable:
    """An array of this store, with its dimensions and attributes as xarray would see them."""
    attrs = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None)
    if dims is not None and array.metadata.zarr_format == 2 and array.fill_value is not None:
        attrs.setdefault("_FillValue", array.fill_value)  # where xarray keeps it in this format
    if isinstance(attrs.get("_FillValue"), str) and array.dtype.kind in "iuf":
        attrs["_FillValue"] = _fill_from_text(attrs["_FillValue"])
    dims = dims or getattr(array.metadata, "dimension_names", None)
    if not dims or None in dims or len(dims) != array.ndim:
        dims = default_dims(array.ndim)
    is_coordinate = name in coordinates or tuple(dims) == (name,)
    return Variable(name, StoredArray(array, store), tuple(dims), attrs, is_coordinate)


def _fill_from_text(text: str) -> float:
    try:
        return float(text)
    except ValueError:  # xarray writes the bytes of a double, since JSON has no NaN
        return float(struct.unpack("<d", base64.b64decode(text))[0])


def _fill_warnings(grid: Grid, source: str) -> list[str]:
    """Warnings about zeros that count as missing, and about chunks that were never written."""
    notes = []
    for part in {part.variable.name: part for part in grid.all_parts}.values():
        variable, array = part.variable, part.variable.array
        subject = f"{source}/{variable.name}" if variable.name else source
        if variable.masks_zeros:
            notes.append(
                f"The fill value of {subject} is 0, so its zeros count as missing, as they do in xarray. "
                "If they are real, pass --keep-zeros."
            )
        absent = array.unwritten()
        if absent is None:
            notes.append(f"{subject} cannot be listed, so chunks that were never written go unnoticed.")
        elif absent.any():
            first = int(in_bands(absent, part.axis).any(axis=1).argmax()) * array.chunks[part.axis]
            notes.append(
                f"{absent.sum():,} of the {absent.size:,} chunks of {subject} were never written (the first "
                f"at row {first:,}) and are read as the fill value, {array.fill_value or 0}. Unless those "
                "cells really hold that value, finish writing the store, or pass it as --missing-value."
                + " This store denies access to what it lacks, so check the permissions too."
                * array.refuses_absent
            )
    return notes
