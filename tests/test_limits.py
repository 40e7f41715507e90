"""What is too wide is refused before it can take the memory."""

import json
import sys

import pytest
import zarr

from irstream.table.columns import MAX_COLUMNS
from tests.processes import finish, python

# Runs commands with so much more address space than the libraries take. Prints each one's code and message.
_CAPPED = """
import contextlib, io, json, resource, sys
import psutil, zarr, irstream.checking.checking, irstream.cleaning
from irstream.cli import main

cap = psutil.Process().memory_info().vms + int(sys.argv[1])
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for command in sys.argv[2:]:
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        print(json.dumps([main(command.split()), errors.getvalue()]))
"""
ROOM = 2**29
TABLE, MATRIX = ("the limit is 1,048,576", "--dimension"), ("is 8,192", "Choose fewer with --columns")
REFUSALS = {
    "estimate table.zarr": TABLE,
    "estimate vast.zarr": TABLE,
    "estimate table.csv": TABLE,
    "clean table.zarr -o kept.zarr --quarantine bad.zarr": TABLE,
    "baseline table.zarr -o baseline.json": TABLE,
    "baseline matrix.zarr -o baseline.json": MATRIX,
    "baseline matrix.zarr -o baseline.json --by 0": MATRIX,
    "check matrix.zarr --history runs": MATRIX,
    "check matrix.zarr --history runs --by 0": MATRIX,
}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce RLIMIT_AS")
def test_a_table_or_a_baseline_that_is_too_wide_is_refused_under_a_memory_cap(tmp_path):
    """The cells of each store take 4 GB or more, and a covariance of the narrowest 20 GB."""
    for name, width in (("matrix", 50_000), ("table", MAX_COLUMNS + 1), ("vast", 10**10)):
        zarr.create_array(tmp_path / f"{name}.zarr", shape=(20_000, width), chunks=(10, width), dtype="f4")
    (tmp_path / "table.csv").write_text("1," * MAX_COLUMNS + "1\n")
    before = set(tmp_path.iterdir())
    # Each thread would otherwise reserve address space that it never uses.
    settings = {"MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1", "DASK_NUM_WORKERS": "2"}
    with python("-c", _CAPPED, ROOM, *REFUSALS, cwd=tmp_path, env=settings) as process:
        code, output, errors = finish(process)
    assert code == 0, errors
    for (command, phrases), line in zip(REFUSALS.items(), output.splitlines(), strict=True):
        code, message = json.loads(line)
        assert (code, [phrase for phrase in phrases if phrase not in message]) == (2, []), (command, message)
    assert set(tmp_path.iterdir()) == before
