import pandas as pd
import pytest
import zarr

from irstream.table import sizes
from tests.cleaning.planted import planted


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch, tmp_path, tmp_path_factory):
    """Blocks of 4 KB, so that small data meet the code for large."""
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 4096)
    monkeypatch.setenv("IRSTREAM_SCRATCH", str(tmp_path_factory.mktemp("spool")))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def frame():
    return pd.DataFrame(planted(), columns=list("abcd"))


@pytest.fixture
def stored(frame):
    """Writes the planted rows under a name, in the format of its extension."""

    def store(name):
        if name.endswith(".zarr"):
            zarr.create_array(name, data=frame.to_numpy(), chunks=(50, 4))
        elif name.endswith(".parquet"):
            frame.to_parquet(name, row_group_size=100)
        else:
            frame.to_csv(name, index=False)
        return name

    return store
