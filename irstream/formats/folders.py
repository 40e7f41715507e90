"""Which files of a folder or a glob are a table, and their Hive partition keys."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

from irstream import storage
from irstream.errors import InputError, NotFoundError
from irstream.text.wording import listing

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_TABLE_FORMATS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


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
        return [f"{self.root}/{name}" for name in self.names]

    @property
    def partitions(self) -> list[dict[str, str | int | None]]:
        """The keys of each file."""
        return _partitions(self.names)

    def only(self, format_name: str, accepts: Callable[[str], bool]) -> Folder:
        """The files whose names a format accepts, with a warning about any others."""
        others = sorted(name for name in self.names if not accepts(name))
        note = f"These files of {self.source} are not {format_name} and are not read: {listing(others, 5)}."
        return replace(
            self, names=tuple(filter(accepts, self.names)), warnings=self.warnings + (note,) * bool(others)
        )


def list_folder(location: str, options: storage.StorageOptions, *, is_glob: bool) -> Folder:
    """The data files in a folder and below it, or those that a glob matches."""
    filesystem, path = storage.locate(location, options)
    root = re.split(r"[*?\[]", path)[0].rpartition("/")[0] if is_glob else path.rstrip("/")

    def search() -> list[str]:
        if not is_glob:
            return list(filesystem.find(root + "/"))
        matches = filesystem.glob(path, detail=True)
        folders = [name for name, details in matches.items() if details["type"] == "directory"]
        return [
            *(matches.keys() - folders),
            *(name for folder in folders for name in filesystem.find(folder)),
        ]

    below = sorted(
        {name[len(root) + 1 :] for name in storage.retrying(search, location, options)}, key=_natural
    )
    source = storage.redact(location)
    _refuse_other_layouts(below, source)
    visible = [name for name in below if name and not name.endswith("/") and not _is_hidden(name)]
    if is_glob and not visible:
        raise NotFoundError(f"Nothing matches {source}. Check the path.")
    prefix = root if storage.is_local(location) else filesystem.unstrip_protocol(root)
    return Folder(source, prefix, tuple(visible))


def _refuse_other_layouts(names: Sequence[str], source: str) -> None:
    if storage.INCOMPLETE in names:
        raise InputError(f"{source} is still being written, or its writer died. Wait, or write it again.")
    if stores := [name.rpartition("/")[0] for name in names if name.endswith(storage.ZARR_METADATA)]:
        raise InputError(
            f"{source} is not a Zarr store, but holds one: {min(stores, key=len)}. Pass its path."
        )
    tops = {name.partition("/")[0] for name in names}
    formats = [title for folder, title in _TABLE_FORMATS.items() if folder in tops]
    if any(name.startswith("metadata/") and name.endswith(".metadata.json") for name in names):
        formats.append("Iceberg")
    if formats:
        raise InputError(
            f"{source} is a table in the {formats[0]} format, whose files also hold deleted rows. Open it "
            "with that format's own library, and pass the Arrow stream or the data frame."
        )


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "_")) and "=" not in part for part in name.split("/"))


def _natural(name: str) -> list[str | int]:
    """So that part.10 comes after part.9."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name))]


def _partitions(names: Sequence[str]) -> list[dict[str, str | int | None]]:
    pairs = [[part.split("=", 1) for part in name.split("/")[:-1] if "=" in part] for name in names]
    texts = [
        {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in one} for one in pairs
    ]
    not_integers = {
        key for one in texts for key, value in one.items() if value is not None and not _is_integer(value)
    }
    return [
        {key: value if value is None or key in not_integers else int(value) for key, value in one.items()}
        for one in texts
    ]


def _is_integer(text: str) -> bool:
    return re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) is not None
