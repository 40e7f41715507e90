"""Tell the format of what lies at a path or URL, from its content and not its name, and open it."""

from __future__ import annotations

import re
import zipfile

import numpy as np

from irstream import storage
from irstream.errors import InputError, NotFoundError, PermanentStorageError
from irstream.table.options import ReadOptions
from irstream.table.rows import Rows

_ZARR_NODES = ("zarr.json", ".zarray", ".zgroup")
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "xz", rb"\x28\xb5\x2f\xfd": "zstd"}
_SPREADSHEET = "a spreadsheet. Save the sheet as CSV."
_UNREAD = {
    (
        b"\x89HDF",
        b"CDF\x01",
        b"CDF\x02",
        b"CDF\x05",
    ): "a netCDF or HDF5 file. Pass xarray.open_dataset(path).",
    (
        b"ARROW1",
        b"FEA1",
    ): "an Arrow or Feather file. Pass pyarrow.feather.read_table(path), or save it as Parquet.",
    (b"\xd0\xcf\x11\xe0",): _SPREADSHEET,
    (b"SQLite format",): "a database. Pass the result of a query as a data frame.",
}


def open_location(given: storage.Location, options: ReadOptions) -> Rows:
    """Open a file, a folder or a glob."""
    if not str(given).strip() or re.search("[\0\n]", str(given)):
        raise InputError(
            "The path is empty, or holds a line break or a NUL. Pass the path or URL of the data."
        )
    location = storage.absolute(given).rstrip("/") or "/"
    if location.rpartition("/")[2] in storage.ZARR_METADATA:
        location = location.rpartition("/")[0]
    kind = _kind(location, options)
    if kind == "zarr":
        from irstream.formats.zarr.reading import open_zarr_at

        return open_zarr_at(location, options)
    if kind == "file":
        return _open_file(location, options)
    from irstream.formats.parquet.files import find_files
    from irstream.formats.parquet.reading import open_parquet

    found = find_files(location, options.storage_options, is_glob=kind == "glob")
    return open_parquet(location, found, options.for_table())


def _kind(location: str, options: ReadOptions) -> str:
    """One of "zarr", "file", "folder" and "glob"."""
    http = storage.is_http(location)
    # A web server answers for a folder with a page, or not at all, and a bucket may refuse to list one.
    store_first = location.lower().endswith(".zarr") or (http and not re.search(r"\.\w+$|\?", location))
    if store_first and not storage.is_local(location) and _is_zarr(location, options):
        return "zarr"
    try:
        kind = storage.describe(location, options.storage_options)["type"]
    except NotFoundError:
        if re.search(r"[*?\[]", location) and not http:
            return "glob"
        raise
    if kind == "directory":
        return "zarr" if _is_zarr(location, options) else "folder"
    if kind != "file":
        raise InputError(
            f"{storage.redact(location)} is a pipe or a device. Save its content to a file first."
        )
    return "file"


def _is_zarr(location: str, options: ReadOptions) -> bool:
    refusal = None
    for name in _ZARR_NODES:
        try:
            storage.read_file(f"{location}/{name}", options.storage_options)
        except NotFoundError:
            continue
        except PermanentStorageError as error:  # without the right to list, a missing object is refused
            refusal = refusal or error
        else:
            return True
    if refusal:
        raise refusal
    return False


def _open_file(location: str, options: ReadOptions) -> Rows:
    source = storage.redact(location)
    with (
        storage.decoding_errors(location, options.storage_options),
        storage.open_file(location, options.storage_options) as file,
    ):
        start = file.read(16)
        archive = zipfile.ZipFile(file) if start.startswith(b"PK\x03\x04") else None
    if archive is not None:
        return _open_zip(location, archive, options)
    if re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", start) or location.lower().endswith(".parquet"):
        from irstream.formats.parquet.reading import open_parquet

        return open_parquet(location, None, options.for_table())
    if start.startswith(b"\x93NUMPY"):
        return _open_npy(location, options)
    for marks, what in _UNREAD.items():
        if start.startswith(marks):
            raise InputError(f"{source} is {what}")
    from irstream.formats.csv.reading import open_csv

    compression = next((name for mark, name in _COMPRESSIONS.items() if re.match(mark, start)), None)
    return open_csv(location, compression, options.for_table())


def _open_npy(location: str, options: ReadOptions) -> Rows:
    from irstream.formats.memory.arrays import open_array

    if not storage.is_local(location):
        raise InputError(f"{storage.redact(location)} is a NumPy file. Download it, or save it as Zarr.")
    try:
        array = np.load(location, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"Cannot read {location}: {error}. Save it again as an array of numbers.") from None
    return open_array(array, options, location)


def _open_zip(location: str, archive: zipfile.ZipFile, options: ReadOptions) -> Rows:
    from irstream.formats.csv.records import zip_contents

    names, source = zip_contents(archive), storage.redact(location)
    nodes = [name.rpartition("/")[0] for name in names if name.rpartition("/")[2] in _ZARR_NODES]
    if nodes:
        from irstream.formats.zarr.reading import open_zarr_at

        return open_zarr_at(location, options, inside_zip=min(nodes, key=len))
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError(f"{source} is {_SPREADSHEET}")
    if len(names) != 1 or names[0].endswith(".npy"):
        raise InputError(
            f"{source} holds neither a Zarr store nor a single CSV file. Unpack the part to read."
        )
    from irstream.formats.csv.reading import open_csv

    return open_csv(location, "zip", options.for_table())
