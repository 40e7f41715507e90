"""How to read a source. Every public function that takes data accepts these as keywords."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from irstream.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """What to take from a source. `None` means: work it out from the source."""

    columns: Sequence[str | int] | None = None
    exclude: Sequence[str | int] = ()
    variable: str | None = None
    dimension: str | None = None
    sheet: str | int | None = None
    missing_values: Sequence[float | str] = ()
    keep_zeros: bool = False
    by: Any = None  # a name or a position, kept as text
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("columns", "exclude", "missing_values"):
            value = getattr(self, name)
            if isinstance(value, Iterable) and not isinstance(value, str):
                object.__setattr__(self, name, tuple(value))
            elif value is not None:
                object.__setattr__(self, name, (value,))
            elif name != "columns":
                object.__setattr__(self, name, ())
        if self.by is not None:
            object.__setattr__(self, "by", str(self.by))
        if self.delimiter in ("\\t", "tab"):
            object.__setattr__(self, "delimiter", "\t")
        if self.columns is not None and not self.columns:
            raise InputError("--columns names no column. Name at least one, or leave it out to read all.")
        if not all(isinstance(value, str | Real) for value in self.missing_values):
            raise InputError(f"--missing-value takes numbers or texts, not {self.missing_values!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"--delimiter takes one character, such as ';' or tab, not {self.delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}.")
        if self.skip_lines is not None and not (isinstance(self.skip_lines, int) and self.skip_lines >= 0):
            raise InputError(f"--skip-lines takes a whole number from 0 up, not {self.skip_lines!r}.")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Use a name such as utf-8, utf-16 or cp1252."
                ) from None

    @property
    def missing_numbers(self) -> tuple[float, ...]:
        """Those of `missing_values` that are numbers, also if given as text."""
        numbers = []
        for value in self.missing_values:
            with suppress(ValueError):
                numbers.append(float(value))
        return tuple(numbers)

    def for_table(self) -> ReadOptions:
        """These options, unless one of them makes sense only for arrays."""
        if self.variable is not None or self.dimension is not None:
            raise InputError(
                "--variable and --dimension apply to Zarr, netCDF and xarray data, and this is a table. "
                "Choose its columns with --columns."
            )
        return self
