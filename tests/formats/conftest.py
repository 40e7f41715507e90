import numpy as np
import pytest

from irstream.table import sizes


@pytest.fixture
def table():
    """1,000 rows of 6 numbers that a CSV file and a float32 both hold exactly."""
    return np.random.default_rng(0).integers(-4000, 4000, (1000, 6)) / 4


@pytest.fixture
def small_blocks(monkeypatch, tmp_path):
    """Blocks of 2 KB, so that small data meet the code for large. Gives the spool's folder."""
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 2048)
    monkeypatch.setenv("IRSTREAM_SCRATCH", str(tmp_path / "scratch"))
    return tmp_path / "scratch"
