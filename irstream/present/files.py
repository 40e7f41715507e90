"""Write an estimate, or the table of groups, as JSON, CSV, Parquet or Zarr: whole or not at all."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from irstream import storage
from irstream.errors import InputError
from irstream.estimate.group import BY_COLUMN
from irstream.estimate.result import Estimate
from irstream.formats.zarr.results import is_replaceable, write_dataset
from irstream.storage import Location, StorageOptions, suffix
from irstream.storage.destination import check_destination
from irstream.text.safety import spreadsheet

if TYPE_CHECKING:
    import pandas as pd
    import xarray

SUFFIXES = (".json", ".csv", ".parquet", ".zarr")
_FACTS = ("rows", "skipped_rows", "flagged_rows", "epsilon", "converged")


def check_output(location: Location, inputs: Iterable[Location | None], options: StorageOptions) -> None:
    """Refuse now what `write_result` must not or could not write later."""
    check_destination(location, inputs, options, SUFFIXES)
    if suffix(location) == ".zarr" and not is_replaceable(location, options):
        raise InputError(
            f"{storage.redact(location)} exists, and is not a mean that irstream wrote. "
            "Remove it, or choose another path."
        )


def write_result(result: Estimate | pd.DataFrame, location: Location, options: StorageOptions) -> None:
    """Write the result in the format that the location's ending names."""
    ending = suffix(location)
    if ending == ".zarr":
        write_dataset(_dataset(result), location, options)
        return
    if ending == ".json":
        content = f"{strict_json(as_dict(result))}\n".encode()
    elif ending == ".csv":
        content = _table(result).map(_defused).to_csv(index=False, lineterminator="\r\n").encode()
    else:
        content = _table(result).to_parquet(index=False)
    storage.write_file(location, content, options)


def as_dict(result: Estimate | pd.DataFrame) -> dict[str, Any]:
    """The result as `irstream estimate --json` prints it."""
    if isinstance(result, Estimate):
        return result.to_dict()
    return {"table": result.astype(object).where(result.notna(), None).to_dict("records"), **result.attrs}


def strict_json(content: dict[str, Any]) -> str:
    """One line that any JSON parser reads: NaN and infinity become null, and dates become text."""
    return json.dumps(_finite(content), allow_nan=False, default=_label)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _label(value: Any) -> str:
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _defused(cell: Any) -> Any:
    return spreadsheet(cell) if isinstance(cell, str) else cell


def _table(result: Estimate | pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    if not isinstance(result, Estimate):
        return result
    means = {"column": result.columns, "mean": result.mean, "plain_mean": result.plain_mean}
    facts = {name: getattr(result, name) for name in _FACTS}
    more = {"strict_mean": result.strict_mean, "doubtful_rows": result.doubtful_rows}
    by_column = {"count": list(result.counts.values()), "role": list(result.roles.values())}
    return pd.DataFrame({**means, **facts, "warnings": " ".join(result.warnings), **more, **by_column})


def _dataset(result: Estimate | pd.DataFrame) -> xarray.Dataset:
    import xarray

    if isinstance(result, Estimate):
        mean = result.to_xarray()
        dataset = mean if isinstance(mean, xarray.Dataset) else mean.to_dataset(name=mean.name or "mean")
        facts = {name: getattr(result, name) for name in (*_FACTS, "doubtful_rows", "warnings")}
        return dataset.assign_attrs({f"irstream_{name}": fact for name, fact in facts.items()})
    columns = result["column"].unique().tolist()
    groups = result.iloc[:: len(columns)]
    labels = groups["group"].to_numpy()
    if labels.dtype == object:
        labels = groups["group"].map(_label, na_action="ignore").fillna("").to_numpy(str)
    shape = (len(groups), len(columns))
    means = {n: (("group", "column"), result[n].to_numpy().reshape(shape)) for n in BY_COLUMN}
    counts = {name: ("group", groups[name].tolist()) for name in (*_FACTS, "doubtful_rows", "warnings")}
    return xarray.Dataset({**means, **counts}, {"group": labels, "column": columns})
