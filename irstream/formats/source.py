"""The data as they were given, with what the formats ask in order to recognise their own."""

from __future__ import annotations

import os
import re
import zipfile
from functools import cached_property
from typing import Any, Literal

from irstream import storage
from irstream.errors import InputError, NotFoundError, PermanentStorageError
from irstream.formats.folders import Folder, list_folder

_HEAD_BYTES = 16  # enough for every signature
# By their endings, as fsspec names them.
COMPRESSED = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zst": "zstd", ".zip": "zip"}
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY": "bz2",
    rb"\xfd7zXZ": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"PK\x03\x04": "zip",
}


class Source:
    """An object, or what lies at a path or URL. Each question costs a request only the first time.

    Attributes:
        data: What the caller gave.
        location: The absolute path or URL, or "" for an object.
        classes: The library and name of each class of `data`. Testing for a class would mean importing it.
    """

    def __init__(self, data: Any, storage_options: storage.StorageOptions = None) -> None:
        self.data, self.storage_options = data, storage_options
        self.classes = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(data).__mro__}
        self.location = ""
        self._held: dict[tuple[str, ...], bool] = {}
        is_upath = any(library == "upath" for library, _ in self.classes)
        if is_upath or isinstance(data, str | os.PathLike):
            given = str(data) if is_upath else os.fsdecode(data)
            if not given.strip() or re.search("[\0\n]", given):
                raise InputError(
                    "The path is empty, or holds a line break or a NUL. Pass the path or URL of the data."
                )
            self.location = storage.whole_location(given)

    @property
    def name(self) -> str:
        """What to call it in messages."""
        return storage.redact(self.location) or f"the {type(self.data).__name__}"

    @cached_property
    def kind(self) -> Literal["object", "file", "folder", "glob"]:
        """Raises if the location leads nowhere."""
        if not self.location:
            return "object"
        try:
            kind = storage.describe(self.location, self.storage_options)["type"]
        except NotFoundError:
            if not storage.is_http(self.location) and storage.Glob.of(self.location, self.storage_options):
                return "glob"
            raise
        if kind not in ("file", "directory"):
            raise InputError(f"{self.name} is a pipe or a device. Save its content to a file first.")
        return "file" if kind == "file" else "folder"

    @cached_property
    def head(self) -> bytes:
        """The first bytes of a file. Anything else has none."""
        if self.kind != "file":
            return b""
        with storage.open_to_decode(self.location, self.storage_options) as file:
            return file.read(_HEAD_BYTES)

    @property
    def compression(self) -> str | None:
        """That of a file, as fsspec names it."""
        return next((name for magic, name in _COMPRESSIONS.items() if re.match(magic, self.head)), None)

    @cached_property
    def zipped(self) -> list[str]:
        """The files in a zip archive. Anything else has none."""
        if self.compression != "zip":
            return []
        with storage.open_to_decode(self.location, self.storage_options) as file:
            return zip_contents(zipfile.ZipFile(file))

    @cached_property
    def folder(self) -> Folder:
        """The files of a folder or a glob. Raises if they belong to a table that is more than its files."""
        return list_folder(self.location, self.storage_options, is_glob=self.kind == "glob")

    def holds(self, *names: str) -> bool:
        """Whether one of these small files is in the folder, which need not allow listing."""
        if names not in self._held:
            self._held[names] = self._find(names)
        return self._held[names]

    def _find(self, names: tuple[str, ...]) -> bool:
        refusal = None
        for name in names:
            try:
                storage.read_file(f"{self.location}/{name}", self.storage_options)
            except NotFoundError:
                continue
            except PermanentStorageError as error:  # without the right to list, a missing object is refused
                refusal = refusal or error
            else:
                return True
        if refusal:
            raise refusal
        return False


def zip_contents(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive, without those that macOS adds."""
    return [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name
    ]
