"""Which files of a folder or a glob are a table, and their Hive partition keys."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

from irstream import storage
from irstream.errors import InputError, NotFoundError
from irstream.formats.markers import committed
from irstream.table.labels import WHOLE_NUMBER
from irstream.text.wording import some_files

HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"  # the partition of rows without a key


@dataclass(frozen=True)
class Folder:
    """Data files in the order of their rows. `names` are their paths below `root`."""

    source: str
    root: str = field(repr=False)
    names: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def locations(self) -> list[str]:
        """The path or URL of each file."""
        return [storage.below(self.root, name) for name in self.names]

    @property
    def partitions(self) -> list[dict[str, str | int | None]]:
        """The keys of each file."""
        return _partitions(self.names)

    def only(self, format_name: str, accepts: Callable[[str], bool]) -> Folder:
        """The files whose names a format accepts, with a warning about any others."""
        others = sorted(name for name in self.names if not accepts(name))
        note = f"These files of {self.source} are not {format_name} and are not read: {some_files(others)}."
        return replace(
            self, names=tuple(filter(accepts, self.names)), warnings=self.warnings + (note,) * bool(others)
        )


def list_folder(location: str, options: storage.StorageOptions, *, is_glob: bool) -> Folder:
    """The data files in a folder and below it, or those that a glob matches."""

    def enters(name: str) -> bool:
        return not storage.is_hidden(name)

    source = storage.redact(location)
    glob = storage.Glob.of(location, options) if is_glob else None
    root = glob.root if glob else location
    found = set(glob.files(options, enters) if glob else storage.walk(root, options, enters))
    if stores := [name.rpartition("/")[0] for name in found if name.endswith(storage.ZARR_METADATA)]:
        raise InputError(
            f"{source} is not a Zarr store, but holds one: {min(stores, key=len)}. Pass its path."
        )
    visible = [name for name in found if name and not name.endswith("/") and not storage.is_hidden(name)]
    if is_glob and not visible:
        raise NotFoundError(f"Nothing matches {source}. Check the path.")
    names, warnings = committed(root, sorted(visible, key=_natural), None if glob else found, options, source)
    if storage.is_local(root) and (repeats := _repeats(root, names, source)):
        names = [name for name in names if name not in repeats]
        warnings.append(
            f"Links in {source} repeat other files, and are not read: {some_files(sorted(repeats))}."
        )
    return Folder(source, root, tuple(names), tuple(warnings))


def _repeats(root: str, names: Sequence[str], source: str) -> set[str]:
    """The names that reach a file a second time, as through a link `latest` to a partition."""
    real_root = os.path.realpath(root)
    places = {name: os.path.realpath(os.path.join(real_root, name)) for name in names}
    links = [name for name in names if places[name] != os.path.join(real_root, name)]
    if broken := [name for name in links if not os.path.exists(places[name])]:
        raise NotFoundError(f"Links in {source} lead nowhere: {some_files(broken)}. Mend or remove them.")
    seen, repeats = {places[name] for name in places.keys() - links}, set()
    for name in links:
        if places[name] in seen:
            repeats.add(name)
        seen.add(places[name])
    return repeats


def _natural(name: str) -> list[str | int]:
    """So that part.10 comes after part.9."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name))]


def _partitions(names: Sequence[str]) -> list[dict[str, str | int | None]]:
    pairs = [[part.split("=", 1) for part in name.split("/")[:-1] if "=" in part] for name in names]
    texts = [
        {unquote(key): None if value == HIVE_NULL else unquote(value) for key, value in one} for one in pairs
    ]
    not_integers = {
        key for one in texts for key, value in one.items() if value is not None and not _is_integer(value)
    }
    return [
        {key: value if value is None or key in not_integers else int(value) for key, value in one.items()}
        for one in texts
    ]


def _is_integer(text: str) -> bool:
    return re.fullmatch(WHOLE_NUMBER, text) is not None
