"""The `irstream` command. Nothing heavy is imported until the arguments have been understood."""

from __future__ import annotations

from collections.abc import Sequence

from irstream.cli.parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit code."""
    given = vars(build_parser().parse_args(arguments))

    from irstream.cli.exits import exit_code

    return exit_code(given)
