"""The flags that several commands share. Each is stored under the name of its keyword in the library."""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Callable

from irstream.cli import values


def add_reading(parser: ArgumentParser) -> None:
    """The data, and how to read them."""
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a path or URL: Zarr, Parquet, CSV, Delta Lake, Iceberg, netCDF, HDF5, JSON Lines or Excel",
    )
    add = parser.add_argument_group("reading").add_argument
    add(
        "--columns",
        type=values.names,
        action="extend",
        metavar="A,B",
        help="names, or positions from 0 (default: all numeric columns)",
    )
    add("--exclude", type=values.names, action="extend", metavar="A,B", help="columns to leave out")
    add(
        "--role",
        dest="roles",
        type=values.role,
        action=values.Collect,
        metavar="COLUMN=ROLE",
        help="measurement, identifier, code or angle (default: inferred); repeatable",
    )
    add("--variable", metavar="NAME", help="one variable of a Zarr group or a netCDF file")
    add("--dimension", metavar="NAME", help="the dimension of the rows (default: the first)")
    add("--sheet", metavar="NAME", help="of a spreadsheet: a name, or a position from 0")
    add(
        "--missing-value",
        dest="missing_values",
        action="append",
        metavar="VALUE",
        help="a number or text that means no reading; repeatable",
    )
    add("--keep-zeros", action="store_true", help="read zeros as numbers in a store whose fill value is 0")
    add("--delimiter", metavar="SIGN", help="of a text file: one character, or tab (default: detected)")
    add("--decimal", metavar="SIGN", help="of a text file: . or , (default: detected)")
    add("--encoding", metavar="NAME", help="of a text file (default: detected)")
    add("--header", action=BooleanOptionalAction, help="whether a text file has one (default: detected)")
    add("--skip-lines", type=int, metavar="N", help="lines to pass over at the top of a text file")
    add_storage(add)
    add("--seed", type=int, metavar="N", help="chooses the sample that large data start from (default: 0)")


def add_storage(add: Callable[..., object]) -> None:
    """How to reach URLs."""
    add(
        "--storage-option",
        dest="storage_options",
        type=values.storage_option,
        action=values.Collect,
        metavar="KEY=VALUE",
        help="for fsspec, on every URL; repeatable. Put secrets in IRSTREAM_STORAGE_OPTIONS, as JSON",
    )


def add_cluster(parser: ArgumentParser) -> None:
    """Where the work runs."""
    add = parser.add_argument_group("cluster").add_argument
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://host:8786")
    add("--workers", type=int, metavar="N", help="or on so many worker processes, started on this machine")
    add(
        "--wait",
        type=values.seconds,
        metavar="TIME",
        help="give up on a scheduler that is silent or has no workers for this long (default: 30s)",
    )
    add("--checkpoint", metavar="DIR", help="keep finished passes here, so that a killed run resumes")


def add_json(parser: ArgumentParser) -> None:
    """For programs."""
    parser.add_argument("--json", dest="as_json", action="store_true", help="print one JSON object")


def add_epsilon(parser: ArgumentParser) -> None:
    """The share of bad rows."""
    parser.add_argument(
        "--epsilon",
        type=values.epsilon,
        metavar="SHARE",
        help="the most bad rows there may be, such as 0.05 or 5%%; or lepski; or auto (the default)",
    )


def add_baseline(parser: ArgumentParser) -> None:
    """What good rows look like."""
    parser.add_argument("--baseline", metavar="FILE", help="made by irstream baseline")


def add_by(parser: ArgumentParser, purpose: str) -> None:
    """The groups."""
    parser.add_argument("--by", metavar="COLUMN", help=f"{purpose} for each value of this column")


def add_missing(parser: ArgumentParser, default: str = "skip while they are under 5%%, else keep") -> None:
    """What becomes of incomplete rows."""
    parser.add_argument(
        "--missing",
        choices=("auto", "skip", "keep", "error"),
        help=f"for rows that lack a value (default: {default})",
    )


def add_method(parser: ArgumentParser) -> None:
    """The estimator's own options."""
    add = parser.add_argument_group("method").add_argument
    add("--covariance", metavar="FILE", help="the good rows' covariance, as CSV or .npy; or isotropic")
    add("--scale", choices=("auto", "none"), help="none leaves the columns in their units (default: auto)")
    add(
        "--two-sided",
        action=BooleanOptionalAction,
        help="also look for missing variance (default: on with a baseline or covariance)",
    )
    add("--solver", choices=("dual", "sdp"), help="sdp is for small data only (default: dual)")
    add("--iterations", type=int, metavar="N", help="make exactly this many reweighting steps")
    add("--tol", type=float, metavar="GAP", help="the relative duality gap at which a solve is done")


def add_check(parser: ArgumentParser) -> None:
    """What `check` and `serve` share."""
    add_baseline(parser)
    add_by(parser, "check the rows apart")
    add_epsilon(parser)
    add = parser.add_argument
    add(
        "--level",
        dest="levels",
        type=values.level,
        action=values.Collect,
        metavar="KIND=WARN,FAIL",
        help="the sizes from which a kind of finding warns and fails, or never; repeatable",
    )
    add("--strict", action="store_true", help="fail on a warning too")
    add("--report", metavar="FILE.html", help="write a page that explains the verdict")
    add("--history", metavar="DIR", help="keep each run here; with no --baseline, learn from them")
    add("--new-rows", action="store_true", help="check only rows added since the last run in --history")
    add("--min-rows", type=int, metavar="N", help="with --new-rows: fewer wait for the next run")
