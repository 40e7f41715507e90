"""Seeded damage to each format gives our own error, or else changes no more than it touched."""

import io
import re
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import zarr

from irstream.errors import IrstreamError
from irstream.formats.opening import open_new_rows
from irstream.table.options import ReadOptions
from tests.damage import damaged, with_junk
from tests.formats.reading import opened, values_of
from tests.formats.samples import WRITERS

pytestmark = pytest.mark.filterwarnings("ignore")

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)).round(6), columns=list("xyz")).assign(
    site=["Zürich", 'a "b", c'] * 10
)
VALUES = FRAME[list("xyz")].to_numpy()
PLACES = 8  # in each format's files. Each is damaged in four ways


def write_zarr(**layout):
    return lambda frame, path: zarr.create_array(path, data=VALUES, chunks=(10, 3), **layout)


EVERY = WRITERS | {
    "t.csv": lambda frame, path: frame.to_csv(path, index=False),
    "t.npy": lambda frame, path: np.save(path, VALUES),
    "v2.zarr": write_zarr(zarr_format=2),
    "v3.zarr": write_zarr(),
    "checksums.zarr": write_zarr(shards=(20, 3), compressors=zarr.codecs.Crc32cCodec()),
    "group.zarr": lambda frame, path: frame.to_xarray().to_zarr(path, consolidated=False),
}
TEXT = re.compile(r".*\.(csv|jsonl)")
# Where values are stored without a checksum, a changed one is just another value.
UNCHECKED = re.compile(r".*(\.nc4?|\.npy|(?<!checkpoint)\.parquet|(?<!checksums)\.zarr/.*|zarr\.json)")
# A schema with a changed name or id is a sound one, in which a column was dropped and another added.
ONE_COLUMN_EMPTY = [
    Counter(map(repr, np.where(empty, np.nan, VALUES).tolist())) for empty in np.eye(3, dtype=bool)
]


def outcome(path):
    """The rows, their warnings and their columns, or None for a refusal."""
    try:
        rows = opened(path)
        return Counter(map(repr, values_of(rows).tolist())), rows.warnings, rows.columns
    except IrstreamError:
        return None


@pytest.mark.parametrize("name", EVERY)
def test_damaged_bytes(name, tmp_path):
    path, rng, noticed = tmp_path / name, np.random.default_rng(0), 0
    EVERY[name](FRAME, path)
    rows, warnings, columns = outcome(path)
    files = sorted(file for file in [path, *path.rglob("*")] if file.is_file())
    for file in files * max(PLACES // len(files), 1):
        content = file.read_bytes()
        for broken in damaged(content, rng):
            file.write_bytes(broken)
            found = outcome(path)
            noticed += found is None or found[1] != warnings
            if found is None or UNCHECKED.fullmatch(file.as_posix()):
                continue
            if not TEXT.fullmatch(file.name):
                assert found[0] == rows or (name in ("delta", "iceberg") and found[0] in ONE_COLUMN_EMPTY)
            elif found[2] == columns:
                cut_off = len(content.splitlines()) - len(broken.splitlines())
                assert (found[0] - rows).total() <= 2
                assert (rows - found[0]).total() <= 2 + max(cut_off, 0)
        file.write_bytes(content)
    assert noticed


@pytest.mark.parametrize("name", ["t.xlsx", "t.ods"])
def test_damage_within_a_workbooks_archive(name, tmp_path):
    """The archive's own checksums are right, as when the program that wrote it was at fault."""
    path, rng, outcomes = tmp_path / name, np.random.default_rng(0), set()
    WRITERS[name](FRAME, path)
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    for part in [part for part in parts if re.search("sheet1|workbook|Strings|content", part)] * PLACES:
        for broken in damaged(parts[part], rng):
            with zipfile.ZipFile(path, "w") as archive:
                for member, content in (parts | {part: broken}).items():
                    archive.writestr(member, content)
            outcomes.add(outcome(path) is None)
    assert outcomes == {False, True}


@pytest.mark.parametrize("name", ["csv", "delta", "iceberg"])
def test_a_damaged_bookmark(name, tmp_path):
    path, rng, refused = tmp_path / name, np.random.default_rng(0), 0
    WRITERS[name](FRAME, path)
    bookmark = open_new_rows(path, ReadOptions(), None).origin.bookmark()
    assert open_new_rows(path, ReadOptions(), bookmark).size == 0
    for _ in range(40):
        try:
            assert open_new_rows(path, ReadOptions(), with_junk(bookmark, rng)).size <= len(FRAME)
        except IrstreamError:
            refused += 1
    assert refused > 15
