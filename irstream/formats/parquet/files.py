"""Which files of a folder are Parquet."""

from __future__ import annotations

import re

from irstream.formats.folders import Folder

SUFFIXES = (".parquet", ".parq", ".pq")


def parquet_files(folder: Folder) -> Folder:
    """Those that are Parquet by their names."""
    return folder.only("Parquet", lambda name: name.lower().endswith(SUFFIXES) or _has_no_suffix(name))


def _has_no_suffix(name: str) -> bool:
    """Hive and Athena number their files and give them no suffix."""
    return re.fullmatch(r"(?=.{6})[^.]*\d[^.]*", name.rpartition("/")[2]) is not None
