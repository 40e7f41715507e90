"""One data frame, written in each format by that format's own library and read back by it."""

import h5py
import pandas as pd
import pyarrow as pa
import xarray as xr
from deltalake import DeltaTable, write_deltalake

from tests.formats.lakes import catalogue_in


def halves(frame):
    return [frame[: len(frame) // 2], frame[len(frame) // 2 :]]


def write_delta(frame, path):
    for half in halves(frame):
        write_deltalake(path, pa.Table.from_pandas(half, preserve_index=False), mode="append")
        if DeltaTable(path).version() == 0:
            DeltaTable(path).create_checkpoint()


def write_iceberg(frame, path):
    with catalogue_in(path.parent) as catalogue:
        tables = [pa.Table.from_pandas(half, preserve_index=False) for half in halves(frame)]
        lake = catalogue.create_table("db.t", tables[0].schema, location=f"file://{path}")
        for table in tables:
            lake.append(table)


def write_csv_folder(frame, path):
    path.mkdir()
    for name, half in zip(("1.csv", "2.csv.gz"), halves(frame), strict=True):
        half.to_csv(path / name, index=False)


def write_hdf5(frame, path):
    with h5py.File(path, "w", track_order=True) as file:
        for name, column in frame.items():
            file.create_dataset(name, data=column.to_numpy(), fletcher32=column.dtype.kind in "if")


def read_hdf5(path):
    with h5py.File(path) as file:
        return pd.DataFrame(
            {name: (array.asstr() if array.dtype == object else array)[:] for name, array in file.items()}
        )


def write_netcdf(form):
    return lambda frame, path: (
        xr.Dataset.from_dataframe(frame).drop_vars("index").to_netcdf(path, format=form)
    )


def read_netcdf(path):
    return xr.load_dataset(path).to_dataframe().reset_index(drop=True)


def read_csv_folder(path):
    files = sorted(path.glob("*.csv*"))
    return pd.concat([pd.read_csv(file) for file in files], ignore_index=True)


WRITERS = {
    "t.parquet": pd.DataFrame.to_parquet,
    "delta": write_delta,
    "iceberg": write_iceberg,
    "csv": write_csv_folder,
    "t.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "t.jsonl.gz": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "t.ods": lambda frame, path: frame.to_excel(path, index=False),
    "t.nc4": write_netcdf("NETCDF4"),
    "t.nc": write_netcdf("NETCDF3_64BIT"),
    "t.h5": write_hdf5,
}
# Of the formats that clean writes.
READERS = {
    "t.parquet": pd.read_parquet,
    "delta": lambda path: DeltaTable(path).to_pyarrow_dataset().to_table().to_pandas(),
    "csv": read_csv_folder,
    "t.jsonl": lambda path: pd.read_json(path, lines=True, precise_float=True),
    "t.xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
    "t.nc4": read_netcdf,
    "t.nc": read_netcdf,
    "t.h5": read_hdf5,
}
