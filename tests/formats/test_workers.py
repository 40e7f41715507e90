import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client
from numpy.testing import assert_array_equal

from irstream.errors import PermanentStorageError
from irstream.formats.opening import open_rows


@pytest.mark.slow
def test_blocks_load_in_a_worker_process_and_their_errors_come_back(tmp_path, table, small_blocks):
    frame = pd.DataFrame(table, columns=list("abcdef"))
    frame.to_csv(tmp_path / "t.csv")
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=100)
    zarr.create_array(tmp_path / "t.zarr", data=table, chunks=(100, 6))

    def compute(data):
        rows = open_rows(data).take([3, 1]).between(150, 900)
        loads = [block.load for block in rows.blocks]
        cells = dask.compute(*(load if hasattr(load, "dask") else dask.delayed(load)() for load in loads))
        return np.concatenate([one.values for one in cells])

    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        for data in (table, da.from_array(table, 70), dd.from_pandas(frame, 9), *tmp_path.glob("t.*")):
            assert_array_equal(compute(data), table[150:900, [3, 1]])
        shuffled = dd.from_pandas(frame, 3).shuffle("a")
        assert len(compute(shuffled)) == 750
        (tmp_path / "t.zarr/c/3/0").write_bytes(b"damage")
        with pytest.raises(PermanentStorageError, match="c/3/0"):
            compute(tmp_path / "t.zarr")
