"""The arrays and groups of a Zarr input."""

from __future__ import annotations

from typing import Any

import zarr

from irstream import storage
from irstream.formats.grid.members import Member, row_axis
from irstream.formats.zarr.origin import ZarrOrigin
from irstream.formats.zarr.reading import as_variable


def contents(origin: ZarrOrigin, source: str) -> tuple[dict[str, Any], list[Member]]:
    """The metadata of each group, by its path, and all the arrays, read or not, nested ones too."""
    node, grid = origin.node, origin.grid
    if isinstance(node, zarr.Array):
        return {}, [Member(grid.variables[0], node.metadata, grid.parts[0].axis)]
    arrays = [(variable, node[variable.name].metadata) for variable in grid.variables]
    groups = {"": node.metadata}
    for path, member in (
        () if storage.is_http(origin.location) or node.store.refuses_absent else node.members(max_depth=None)
    ):
        if isinstance(member, zarr.Group):
            groups[path] = member.metadata
        elif "/" in path:
            arrays.append((as_variable(path, member, node.store, set()), member.metadata))
    return groups, [Member(one, metadata, row_axis(one, grid, source)) for one, metadata in arrays]
