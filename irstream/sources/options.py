"""How to read a source. Every public function that takes data accepts these as keywords."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ReadOptions:
    """What to take from a source. `None` means: work it out from the source."""

    columns: Sequence[str | int] | None = None
    variable: str | None = None
    dimension: str | None = None
    missing_values: Sequence[float | str] = ()
    by: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
