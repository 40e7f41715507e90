"""Lay arrays of any number of dimensions out as a table: which variables, along which axis, which cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irstream.errors import InputError
from irstream.formats.grid.names import Placed, column_names, ticks_of
from irstream.formats.grid.variables import Variable, default_dims
from irstream.table import columns
from irstream.table.options import ReadOptions
from irstream.table.origin import Origin
from irstream.table.rows import Block, Rows
from irstream.text.wording import listing


class Part(NamedTuple):
    """The cells of one variable that are read.

    `cells` are positions in a flattened row of the variable, and `targets` their positions in the table.
    """

    variable: Variable
    axis: int
    cells: NDArray[np.intp]
    targets: NDArray[np.intp]

    @property
    def is_whole(self) -> bool:
        """Whether it is all of the variable, in order."""
        return np.array_equal(self.cells, np.arange(min(self.variable.width(self.axis), len(self.cells) + 1)))


@dataclass(frozen=True, eq=False)
class Grid:
    """How variables become rows and columns.

    Attributes:
        variables: All variables and coordinates of the source.
        attrs: The attributes of a dataset or group. None for a single array.
        parts: What is read, in the order of the variables.
        by: The one cell of each row that is its label.
        size: The number of rows.
        columns: The names that `Part.targets` refer to.
        ticks: The coordinates, as text, of the dimensions that a row spans.
    """

    variables: tuple[Variable, ...]
    attrs: Mapping[str, Any] | None
    parts: tuple[Part, ...]
    by: Part | None
    size: int
    columns: tuple[str, ...] = field(repr=False)
    named: bool
    left_out: Mapping[str, str]
    warnings: tuple[str, ...]
    ticks: Mapping[str, list[str]] = field(repr=False)

    @property
    def all_parts(self) -> tuple[Part, ...]:
        """The parts, and that of the labels."""
        return (*self.parts, self.by) if self.by else self.parts

    def rows(self, blocks: tuple[Block, ...], source: str, *, in_memory: bool = False) -> Rows:
        """The table, given its blocks."""
        return Rows(
            self.columns,
            blocks,
            source,
            self.named,
            in_memory,
            self.left_out,
            self.warnings,
            GridOrigin(self),
        )


@dataclass(frozen=True)
class GridOrigin(Origin):
    """Rows that were laid out from arrays."""

    grid: Grid


def lay_out(
    variables: Sequence[Variable], attrs: Mapping[str, Any] | None, options: ReadOptions, source: str
) -> Grid:
    """Apply `variable`, `dimension`, `columns` and `by` to the variables of a source."""
    if options.keep_zeros:
        variables = [variable.keeping_zeros() for variable in variables]
    label = _label_variable(variables, options)
    unwanted, options = _excluded_variables(variables, options)
    candidates = [one for one in variables if one is not label and one.name not in unwanted]
    data, left_out = _data_variables(candidates, options, source)
    placed = _place(data, left_out, options, source)
    first, axis = placed[0]
    widths = [variable.width(axis) for variable, axis in placed]
    if (options.columns is None and not options.exclude) or sum(widths) > columns.MOST_NAMES:
        columns.check_width(sum(widths) - (options.by is not None and label is None), source)
    ticks = ticks_of(placed, variables)
    names, named = column_names(placed, ticks)
    choice = columns.choose_columns(names, {}, replace(options, by=None) if label else options, source)
    parts = _parts(placed, widths, choice.positions)
    by = None if choice.by is None else _parts(placed, widths, [choice.by])[0]
    if label is not None:
        same_length = label.array.shape == (first.array.shape[axis],)
        if label.dims != (first.dims[axis],) and not (same_length and is_unnamed(label)):
            raise InputError(
                f"--by {label.name}: {_describe(label)} does not hold one value for each row of {source}. "
                f"Name a variable that runs along {first.dims[axis]} alone."
            )
        by = Part(label, 0, np.zeros(1, np.intp), np.zeros(1, np.intp))
    lengths = {part.variable.array.shape[part.axis] for part in (*parts, *([by] if by else []))}
    if not min(lengths):
        raise columns.no_rows(source)
    uneven = (
        f"The variables of {source} have from {min(lengths):,} to {max(lengths):,} rows, as during an "
        f"append. Only the first {min(lengths):,} are read."
    )
    chosen = tuple(names[at] for at in choice.positions)
    left_out |= dict.fromkeys(unwanted, columns.EXCLUDED) | choice.left_out
    notes = (uneven,) if len(lengths) > 1 else ()
    return Grid(tuple(variables), attrs, parts, by, min(lengths), chosen, named, left_out, notes, ticks)


def _excluded_variables(variables: Sequence[Variable], options: ReadOptions) -> tuple[list[str], ReadOptions]:
    """The excluded variables that would not be columns beside the others, and the options without them.

    Those that would are excluded as columns, so that the other columns keep their names.
    """
    texts = [item for item in options.exclude if isinstance(item, str)]
    places = columns.match_columns(texts, [one.name for one in variables])
    named = {text: variables[at] for text, at in zip(texts, places, strict=True) if at is not None}
    data = [one for one in variables if one.dims and not (one.is_coordinate or one.reason)]
    first = next((one for one in data if one not in named.values()), None)

    def fits(one: Variable) -> bool:
        if first is None or one not in data or options.variable is not None:
            return False
        if options.dimension in first.dims:
            return options.dimension in one.dims
        return (one.dims[0], one.array.shape[0]) == (first.dims[0], first.array.shape[0])

    apart = {text: one.name for text, one in named.items() if not fits(one)}
    return list(apart.values()), replace(
        options, exclude=[item for item in options.exclude if item not in apart]
    )


def _label_variable(variables: Sequence[Variable], options: ReadOptions) -> Variable | None:
    if not isinstance(options.by, str) or len(variables) == 1:
        return None
    at = columns.match_columns([options.by], [variable.name for variable in variables])[0]
    return None if at is None else variables[at]


def _data_variables(
    variables: Sequence[Variable], options: ReadOptions, source: str
) -> tuple[list[Variable], dict[str, str]]:
    data = [variable for variable in variables if not variable.is_coordinate]
    if options.variable is not None:
        at = columns.match_columns([options.variable], [variable.name for variable in variables])[0]
        if at is None:
            found = listing(_describe(variable) for variable in data if variable.name)
            remedy = f"Choose from {found}." if found else "It is a single array: leave the option out."
            raise InputError(f"--variable: there is no variable {options.variable!r} in {source}. {remedy}")
        data = [variables[at]]
    elif options.columns is not None and len(data) > 1:
        found_at = columns.match_columns(list(map(str, options.columns)), [one.name for one in data])
        if None not in found_at and all(len(data[at or 0].dims) == 1 for at in found_at):
            data = [variable for at, variable in enumerate(data) if at in found_at]
    reasons = {one.name: one.reason or ("" if one.dims else "a single value") for one in data}
    left_out = {name or "the array": reason for name, reason in reasons.items() if reason}
    if columns.COMPLEX in left_out.values():
        raise InputError(
            f"There are complex numbers in {source}. Pass their real and imaginary parts as columns, or "
            "choose another variable with --variable."
        )
    if len(left_out) == len(data):
        raise columns.no_numbers(source, left_out, "Pass an array of numbers with a row for each sample.")
    return [variable for variable in data if not reasons[variable.name]], left_out


def _place(data: list[Variable], left_out: dict[str, str], options: ReadOptions, source: str) -> Placed:
    """Each variable that runs along the rows, with that axis."""
    found = listing(map(_describe, data))
    dimension = data[0].dims[0] if options.dimension is None else str(options.dimension)
    if dimension.isdecimal() and dimension not in data[0].dims and int(dimension) < len(data[0].dims):
        dimension = data[0].dims[int(dimension)]
    placed = [(variable, variable.dims.index(dimension)) for variable in data if dimension in variable.dims]
    if not placed:
        raise InputError(f"--dimension: there is no dimension {dimension!r} in {source}. It holds {found}.")
    lengths = {variable.array.shape[axis] for variable, axis in placed}
    unclear = options.dimension is None and any(variable.dims[0] != dimension for variable in data)
    if unclear or (len(lengths) > 1 and any(is_unnamed(variable) for variable, _ in placed)):
        raise InputError(
            f"The variables of {source} do not share their rows: {found}. Choose one with --variable, or "
            "name the dimension of the rows with --dimension."
        )
    left_out |= {one.name: f"not along {dimension}" for one in data if dimension not in one.dims}
    return placed


def _parts(placed: Placed, widths: list[int], positions: list[int]) -> tuple[Part, ...]:
    starts, wanted = np.cumsum([0, *widths]), np.array(positions)
    owners = np.searchsorted(starts, wanted, side="right") - 1
    targets = {owner: np.flatnonzero(owners == owner) for owner in np.unique(owners)}
    return tuple(
        Part(placed[owner][0], placed[owner][1], wanted[at] - starts[owner], at)
        for owner, at in targets.items()
    )


def is_unnamed(variable: Variable) -> bool:
    """Whether its dimensions have no names of their own."""
    return variable.dims == default_dims(len(variable.dims))


def _describe(variable: Variable) -> str:
    sizes = ", ".join(f"{dim}: {size}" for dim, size in zip(variable.dims, variable.array.shape, strict=True))
    return f"{variable.name or 'an array'} ({sizes})"
