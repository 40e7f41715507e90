"""The commands and their help. A flag that is not given is not stored, so the library's default holds."""

from __future__ import annotations

import re
from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter
from typing import Any, NoReturn

from irstream import __version__
from irstream.checking.levels import DEFAULTS
from irstream.cli import flags, values

_OVERVIEW = """\
example:
  irstream estimate readings.zarr
  irstream baseline january.parquet -o baseline.json
  irstream check today.parquet --baseline baseline.json --report today.html

exit codes:
  0 done, passed or warned    1 check failed    2 bad input    3 cluster or storage failure"""

_LEVELS = "\n\nkinds of finding, with the default levels:\n" + "\n".join(
    f"  {f'{kind}={warn:g},{fail:g}':26}{unit}" for kind, (warn, fail, unit) in DEFAULTS.items()
)


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            allow_abbrev=False,
            argument_default=SUPPRESS,
            formatter_class=RawDescriptionHelpFormatter,
            **settings,
        )
        # argparse would take the -9.99e3 of --missing-value for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")

    def error(self, message: str) -> NoReturn:
        """One line, without the usage, and without a value that may be a misplaced secret."""
        from irstream.text.safety import printable

        if message.startswith("unrecognized"):
            message = re.sub(r"=\S+", "=***", message)
        self.exit(2, f"irstream: error: {printable(message)}. See {self.prog} --help.\n")


def build_parser() -> ArgumentParser:
    """The parser of the whole command line."""
    parser = _Parser(
        prog="irstream",
        description="The true mean of a large table in which some rows are wrong, and which rows those are.",
        epilog=_OVERVIEW,
    )
    parser.add_argument("--version", action="version", version=f"irstream {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags, purpose, example in _COMMANDS:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(
            name, help=purpose, description=description, epilog=f"example:\n  irstream {name}{example}"
        )
        add_flags(command)
        if name not in ("accept", "demo"):
            flags.add_reading(command)
        if name != "accept":
            flags.add_cluster(command)
        if name != "serve":
            flags.add_json(command)
    return parser


def _estimate(parser: ArgumentParser) -> None:
    flags.add_epsilon(parser)
    flags.add_baseline(parser)
    flags.add_missing(parser)
    flags.add_by(parser, "give a mean")
    parser.add_argument("-o", "--output", metavar="FILE", help="write a .json, .csv, .parquet or .zarr")
    flags.add_method(parser)


def _baseline(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the JSON file to write")
    flags.add_by(parser, "keep a baseline")
    flags.add_missing(parser)


def _accept(parser: ArgumentParser) -> None:
    parser.add_argument("--history", required=True, metavar="DIR", help="the folder that check was given")
    flags.add_storage(parser.add_argument)


def _clean(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="for the rows that are kept")
    parser.add_argument("--quarantine", required=True, metavar="OUT2", help="for the others, with reasons")
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    flags.add_epsilon(parser)
    flags.add_baseline(parser)
    flags.add_by(parser, "judge the rows apart")
    flags.add_missing(parser, "skip, which quarantines them")


def _serve(parser: ArgumentParser) -> None:
    when = parser.add_mutually_exclusive_group(required=True).add_argument
    when("--every", type=values.seconds, metavar="TIME", help="the time between runs, such as 15m or 6h")
    when("--cron", metavar="LINE", help="or a cron schedule, such as '0 6 * * *'")
    parser.add_argument("--timezone", metavar="NAME", help="such as Europe/Paris (default: UTC)")
    parser.add_argument("--name", help="of the Prefect deployment (default: after DATA)")
    flags.add_check(parser)


def _demo(parser: ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, metavar="N", help="of the store (default: 500000)")


_COMMANDS = (
    ("estimate", _estimate, "give the mean of the good rows", " readings.zarr --epsilon 0.05 -o mean.csv"),
    ("baseline", _baseline, "summarise a batch that you trust", " january.parquet -o baseline.json"),
    (
        "check",
        flags.add_check,
        "compare a batch with past runs or a baseline, and exit with 1 if it fails",
        f" today.parquet --history runs --level drift=0.5,1{_LEVELS}",
    ),
    (
        "accept",
        _accept,
        "make the last run of a history the new normal, although it failed",
        " --history runs",
    ),
    (
        "clean",
        _clean,
        "split a table into kept and quarantined rows",
        " raw.parquet -o kept.parquet --quarantine bad.parquet",
    ),
    (
        "serve",
        _serve,
        "run the check on a schedule, under the Prefect server at PREFECT_API_URL",
        f" live.zarr --history runs --new-rows --every 15m{_LEVELS}",
    ),
    ("demo", _demo, "make a contaminated store and run the Prefect flow on it", ""),
)
