"""One group of a netCDF or HDF5 file as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from irstream import storage
from irstream.errors import InputError
from irstream.formats.grid.grids import Grid, lay_out
from irstream.formats.grid.reading import grid_blocks
from irstream.formats.grid.variables import Variable, named_coordinates
from irstream.formats.netcdf.origin import DEFAULT_FILL, Contents, NetCdfOrigin
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows
from irstream.table.values import held
from irstream.text.wording import listing

Describe = Callable[[str, storage.StorageOptions], Contents]


def open_netcdf(location: str, describe: Describe, options: ReadOptions) -> Rows:
    """Open the group that `variable` points to, or else the only one that holds data."""
    source, version = storage.redact(location), storage.version(location, options.storage_options)
    contents = describe(location, options.storage_options)
    groups = {path: _members(contents, path) for path in contents.groups}
    filled = [path for path, members in groups.items() if any(map(_is_data, members))]
    group, variable = _choose_group(contents, filled, options.variable, source)
    attrs = _plain(contents.groups[group])
    grid = lay_out(groups[group], attrs, replace(options, variable=variable), source)
    notes = list(_fill_warnings(grid, source))
    if options.variable is None and len(filled) > 1:
        notes.append(
            f"Only the top of {source} is read, and not its groups {listing(filled[1:])}. "
            "Choose one with --variable."
        )
    unread = {path: why for path, why in contents.unread.items() if path.rpartition("/")[0] == group}
    blocks = grid_blocks(grid, options)
    is_loaded = any(part.variable.array.is_loaded for part in grid.parts)
    rows = grid.rows(held(blocks) if is_loaded else blocks, source)
    return replace(
        rows,
        left_out={**rows.left_out, **({} if variable else unread)},
        warnings=(*rows.warnings, *notes),
        origin=NetCdfOrigin(grid, location, options.storage_options, version, contents, group),
    )


def _choose_group(
    contents: Contents, filled: list[str], wanted: str | None, source: str
) -> tuple[str, str | None]:
    """The group's path, and the name of the variable within it if one was asked for."""
    if wanted is not None:
        path = wanted.strip("/")
        group, _, name = path.rpartition("/")
        if path in contents.unread:
            raise InputError(f"{path} in {source} is {contents.unread[path]}. Pass the array behind it.")
        if path in filled:
            return path, None
        if group in filled:
            return group, name
        if len(filled) == 1 and not group:
            return filled[0], name
    elif len(filled) == 1 or "" in filled:
        return filled[0], None
    if not filled:
        found = listing(f"{path} ({why})" for path, why in contents.unread.items())
        raise InputError(
            f"There is no array to read in {source}{found and ', only '}{found}. Check the path."
        )
    raise InputError(
        f"{source} has its arrays in {listing(path or '/' for path in filled)}. Choose one of these groups "
        "with --variable, or one array as GROUP/NAME."
    )


def _members(contents: Contents, group: str) -> list[Variable]:
    """The variables of a group under their own names, with their attributes as xarray would see them."""
    members = {
        one.name.rpartition("/")[2]: (one, _plain(one.attrs))
        for one in contents.variables
        if one.name.rpartition("/")[0] == group
    }
    coordinates = named_coordinates(
        [_plain(contents.groups[group]), *(attrs for _, attrs in members.values())]
    )
    variables = []
    for name, (one, attrs) in members.items():
        if one.array.dtype.kind == "f" and float(one.array.fill) == DEFAULT_FILL:
            attrs.setdefault("_FillValue", one.array.dtype.type(DEFAULT_FILL))
        is_coordinate = name in coordinates or one.dims == (name,)
        variables.append(Variable(name, one.array, one.dims, attrs, is_coordinate))
    return variables


def _is_data(variable: Variable) -> bool:
    return bool(variable.dims) and not variable.is_coordinate


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Files keep a text as bytes, and a single number as an array of one."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.flat[0]
        if isinstance(value, np.ndarray) and value.dtype.kind in "OS":
            return list(map(plain, value.flat))
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {key: plain(value) for key, value in attrs.items()}


def _fill_warnings(grid: Grid, source: str) -> Iterator[str]:
    for variable in {part.variable.name: part.variable for part in grid.parts}.values():
        array = variable.array
        if not array.is_whole and not np.isnan(variable.number(array.fill)):
            yield (
                f"Parts of {variable.name} in {source} were never written, and are read as {array.fill}. "
                "Unless they really hold that value, finish writing the file, or pass it as --missing-value."
            )
