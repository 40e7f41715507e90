"""Which metadata file is an Iceberg table's current one, where no catalogue is there to say."""

from __future__ import annotations

import re

from irstream import storage
from irstream.errors import InputError, NotFoundError


def is_metadata(name: str) -> bool:
    """Whether this names a table's metadata file. Other tools' notes are not called by a version or an id."""
    return bool(re.search(r"(^|/)(v?\d+|(\d+-)?[0-9a-f-]{36})(\.gz)?\.metadata\.json(\.gz)?$", name))


def metadata_files(root: str, options: storage.StorageOptions) -> list[str]:
    """The names of those of the table in this folder, if it is one."""
    folder = storage.below(root, "metadata")
    try:
        is_folder = storage.describe(folder, options)["type"] == "directory"
    except NotFoundError:
        return []
    return sorted(filter(is_metadata, storage.entries(folder, options))) if is_folder else []


def latest_metadata(root: str, options: storage.StorageOptions) -> tuple[str, tuple[str, ...]]:
    """The location of the metadata file with the highest number, and warnings."""
    names, source = metadata_files(root, options), storage.redact(root)
    found = {name: re.match(r"v?(\d+)(-[0-9a-f]{8}-|\.)", name) for name in names}
    numbers = {name: int(match[1]) for name, match in found.items() if match}
    highest = max(numbers.values(), default=0)
    rivals = [name for name in names if numbers.get(name, highest) == highest]
    # A table that is dropped and made again starts from 0, beside the files of the old one.
    firsts = [name for name, number in numbers.items() if number == 0]
    if len(rivals) > 1 or len(firsts) > 1:
        raise InputError(
            f"Only its catalogue knows the current version of {source}, which holds both "
            f"{' and '.join(max(firsts, rivals, key=len)[:2])}. Pass the table that pyiceberg loads from the "
            "catalogue, or the path of one metadata file."
        )
    (name,) = rivals
    warning = (
        f"{source} is read as of its latest metadata file, {name}. Only its catalogue knows whether that was "
        "committed: to be sure, pass the catalogue's table, or the path of a metadata file."
    )
    # Without a catalogue, the files are named v1, v2, …, and a file's appearance is its commit.
    return storage.below(root, f"metadata/{name}"), (warning,) * (not name.startswith("v"))
