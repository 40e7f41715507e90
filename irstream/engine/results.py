"""The result of a pass as JSON, and back.

A result is any nest of named tuples, tuples, lists, dicts and counters, whose leaves are arrays, numbers,
text, dates or None. Reading one imports nothing and runs none of a class's code: a named tuple is looked up
among those that the program has already defined.
"""

from __future__ import annotations

import base64
import json
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

import numpy as np

from irstream.documents import short_hash


class Unstorable(TypeError):
    """A value has no form in JSON."""


def to_json(value: Any) -> Any:
    """A result in JSON types, to the last bit."""
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return {"objects": [to_json(item) for item in value.flat], "shape": value.shape}
        if value.dtype.fields is None:
            data = base64.b64encode(value.tobytes()).decode()
            return {"array": data, "type": value.dtype.str, "shape": value.shape}
    elif isinstance(value, np.generic):
        return {"scalar": to_json(np.asarray(value))}
    elif isinstance(value, float):
        return {"float": value.hex()}
    elif value is None or isinstance(value, int | str):
        return value
    elif isinstance(value, tuple):
        items = [to_json(item) for item in value]
        kind: Any = type(value)
        if not hasattr(kind, "_fields"):
            return items
        return {"record": kind.__name__, "module": kind.__module__, "names": kind._fields, "fields": items}
    elif isinstance(value, list):
        return {"list": [to_json(item) for item in value]}
    elif type(value) in (dict, Counter):
        return {type(value).__name__.lower(): [to_json(pair) for pair in value.items()]}
    elif type(value) in (date, datetime):
        return {type(value).__name__: value.isoformat()}
    raise Unstorable(f"a {type(value).__name__} cannot be stored")


def from_json(stored: Any) -> Any:
    """What `to_json` was given. Damage raises a ValueError, TypeError or LookupError."""
    match stored:
        case list():
            return tuple(map(from_json, stored))
        case {"array": data, "type": str(dtype), "shape": shape}:
            return np.frombuffer(base64.b64decode(data), np.dtype(dtype)).reshape(shape).copy()
        case {"objects": list(items), "shape": shape}:
            return np.fromiter(map(from_json, items), object, len(items)).reshape(shape)
        case {"scalar": array}:
            return from_json(array)[()]
        case {"float": digits}:
            return float.fromhex(digits)
        case {"record": name, "fields": list(fields)}:
            return _record(name, stored.get("module"), stored.get("names"), from_json(fields))
        case {"list": items}:
            return list(from_json(items))
        case {"dict": pairs}:
            return dict(from_json(pairs))
        case {"counter": pairs}:
            return Counter(dict(from_json(pairs)))
        case {"date": text}:
            return date.fromisoformat(text)
        case {"datetime": text}:
            return datetime.fromisoformat(text)
        case dict():
            raise ValueError("a value of no known kind")
    return stored


def digest(question: object) -> str:
    """A short name for a statistic or a source, which changes with any of its parts."""
    return short_hash(json.dumps(_parts(question)))


def _parts(value: Any) -> Any:
    """Never read back, and so looser than `to_json`. A change here orphans every stored pass."""
    if isinstance(value, np.generic):
        return _parts(value.item())
    if isinstance(value, tuple | list):
        return [_parts(item) for item in value]
    if isinstance(value, dict):
        return {"dict": _parts(list(value.items()))}
    if hasattr(value, "__dict__") and not hasattr(value, "__qualname__") and not hasattr(value, "func"):
        return [type(value).__name__, _parts(list(vars(value).values()))]
    return to_json(value)  # refuses a function, whose attributes do not say what it does


def _record(name: str, module: str | None, names: list[str] | None, values: tuple[Any, ...]) -> Any:
    """The one named tuple that fits. It may have moved, or gained fields with defaults, since it was saved.

    Version 1 stored neither the module nor the names, and only this package's records.
    """
    package = (module or __name__).partition(".")[0]
    fitting = {}
    for kind in _named_tuples(tuple):
        if kind.__name__ == name and kind.__module__.partition(".")[0] == package:
            given = dict(zip(names or kind._fields, values, strict=False))
            fields = kind._field_defaults | given
            if len(given) == len(values) and fields.keys() == set(kind._fields):
                fitting[kind] = [fields[field] for field in kind._fields]
    kinds = [kind for kind in fitting if kind.__module__ == module] or list(fitting)
    if len(kinds) != 1:
        raise LookupError(f"{len(kinds)} kinds of result fit {name!r}")
    return tuple.__new__(kinds[0], fitting[kinds[0]])


def _named_tuples(base: type) -> Iterator[Any]:
    kinds: list[Any] = type.__subclasses__(base)
    for kind in kinds:
        if hasattr(kind, "_field_defaults"):
            yield kind
            yield from _named_tuples(kind)
