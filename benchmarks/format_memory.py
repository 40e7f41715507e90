"""Peak memory as the rows grow, for Delta Lake, Iceberg, netCDF, CSV folders and JSON Lines. Linux only.

    python -m benchmarks.format_memory [--rows 750000] [--only delta jsonl] [--folder DIR]

Text is slow to parse, so it gets four times the rows, and the other formats ten times.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pyarrow as pa

from benchmarks.inputs import chunks, measure
from benchmarks.processes import in_new_process
from benchmarks.reporting import table

NAMES = [f"x{column}" for column in range(20)]
FLAT = 1.25  # the most by which peak memory may grow


def tables(rows):
    return (pa.table(list(chunk.T), NAMES) for chunk in chunks(rows, len(NAMES)))


def write_delta(path, rows):
    from deltalake import write_deltalake

    for part in tables(rows):
        write_deltalake(path, part, mode="append")


def write_iceberg(path, rows):
    from pyiceberg.catalog.sql import SqlCatalog

    catalogue = SqlCatalog("benchmark", uri=f"sqlite:///{path}.db", warehouse=f"file://{path.parent}")
    catalogue.create_namespace("db")
    lake = catalogue.create_table("db.t", next(tables(1)).schema, location=f"file://{path}")
    for part in tables(rows):
        lake.append(part)


def write_netcdf(path, rows):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", rows)
        file.createDimension("sensor", len(NAMES))
        readings, start = file.createVariable("readings", "f4", ("time", "sensor")), 0
        for chunk in chunks(rows, len(NAMES)):
            readings[start : start + len(chunk)] = chunk
            start += len(chunk)


def write_csv(path, rows):
    import polars

    path.mkdir()
    for number, part in enumerate(tables(rows)):
        polars.from_arrow(part).write_csv(path / f"{number}.csv")


def write_jsonl(path, rows):
    import polars

    with path.open("wb") as file:
        for part in tables(rows):
            polars.from_arrow(part).write_ndjson(file)


FORMATS = {
    "delta": ("Delta Lake", write_delta, 10),
    "iceberg": ("Iceberg", write_iceberg, 10),
    "netcdf": ("netCDF-4", write_netcdf, 10),
    "csv": ("CSV folder", write_csv, 4),
    "jsonl": ("JSON Lines", write_jsonl, 4),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=750_000, help="the smaller size")
    parser.add_argument("--only", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--folder", help="where to write the data (default: the temporary folder)")
    settings = parser.parse_args()
    lines = []
    for title, write, factor in map(FORMATS.get, settings.only):
        with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
            sizes = (1000, settings.rows, factor * settings.rows)
            paths = [Path(folder, str(step)) for step in range(len(sizes))]
            for path, rows in zip(paths, sizes, strict=True):
                write(path, rows)
            (_, small), (seconds, large) = (in_new_process(measure, paths[0], path) for path in paths[1:])
        lines.append([title, f"{small:.0f}", f"{sizes[2]:,}", f"{large:.0f}", seconds, large / small])
    header = ["format", f"MB at {settings.rows:,} rows", "more rows", "MB", "seconds", "memory ratio"]
    table(f"One estimate of {len(NAMES)} float32 columns", header, lines)
    return "Memory grew with the rows." if max(line[-1] for line in lines) > FLAT else None


if __name__ == "__main__":
    sys.exit(main())
