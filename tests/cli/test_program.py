"""The command as a program: its help, what it imports, and where it writes."""

import json
import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import pytest

import irstream
from irstream.cli.parser import build_parser
from irstream.table.options import ReadOptions
from tests.processes import command, finish, python

COMMANDS = build_parser()._subparsers._group_actions[0].choices


def imported_by(*arguments):
    with python("-X", "importtime", "-m", "irstream", *arguments) as process:
        code, _, errors = finish(process)
    assert code == 0
    return {line.rpartition("|")[2].strip() for line in errors.splitlines()}


def test_help_imports_no_numerical_library():
    assert not imported_by("check", "--help") & {"numpy", "dask", "fsspec", "prefect", "rich"}


def test_a_check_needs_neither_prefect_nor_a_cluster(batches):
    modules = imported_by("check", batches / "good.csv", "--baseline", batches / "baseline.json")
    assert modules & {"numpy", "prefect", "cvxpy"} == {"numpy"}


def test_the_version_is_the_packages(cli):
    assert cli("--version").out == f"irstream {irstream.__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_that_parses(cli, name):
    example = cli(name, "--help").out.partition("example:\n")[2].splitlines()[0]
    assert build_parser().parse_args(shlex.split(example)[1:]).command == name


@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in ("accept", "demo")])
def test_every_way_to_read_is_a_flag(name):
    wanted = {field.name for field in fields(ReadOptions)} - (set() if name == "estimate" else {"by"})
    assert wanted <= {action.dest for action in COMMANDS[name]._actions}


def test_clean_offers_only_the_formats_that_it_writes(cli):
    assert ".npy" in cli("estimate", "--help").out
    assert ".npy" not in cli("clean", "--help").out


def test_the_reference_names_every_flag():
    page = (Path(__file__).parents[2] / "docs/cli.md").read_text()
    flags = {flag for parser in COMMANDS.values() for flag in parser._option_string_actions}
    assert {flag for flag in flags if f"`{flag}" not in page} == {"-h"}


def test_a_terminal_shows_progress_and_the_output_stays_clean(batches):
    screen, terminal = pty.openpty()
    arguments = [sys.executable, "-m", "irstream", "estimate", batches / "bad.csv", "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as reader:
            while part := reader.read(4096):
                shown += part
        assert json.loads(process.stdout.read())["rows"] == 2000
    assert b"solve" in shown


def test_a_reader_that_stops_early_leaves_the_exit_code_alone(batches):
    with command("check", batches / "good.csv", "--baseline", batches / "baseline.json") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
