"""Turn every way in which a command can end into one message and an exit code."""

from __future__ import annotations

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from irstream.errors import InputError, IrstreamError
from irstream.storage import without_secrets
from irstream.storage.credentials import with_environment
from irstream.text.safety import printable

BAD_INPUT, FAILURE = 2, 3


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds as Ctrl-C does: drafts are removed and workers stopped."""


def exit_code(given: dict[str, Any]) -> int:
    """Run the command that was given. Python's own code for a crash is 1, which here means a failed check."""
    secrets = None
    try:
        secrets = given["storage_options"] = with_environment(given.get("storage_options"))
        with _as_a_command():
            from irstream.cli.commands import COMMANDS

            return COMMANDS[given.pop("command")](**given)
    except KeyboardInterrupt as stop:
        _say("stopped.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except IrstreamError as error:
        _say(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILURE
    except MemoryError:
        _say("error: Out of memory. Choose fewer columns with --columns, or give the data smaller chunks.")
    except Exception:
        for line in without_secrets(traceback.format_exc(), given.get("data", ""), secrets).splitlines():
            print(printable(line), file=sys.stderr)
        _say("error: This is a fault in irstream. Please report it, with the lines above.")
    return FAILURE


@contextmanager
def _as_a_command() -> Iterator[None]:
    """Stop cleanly on SIGTERM, and keep other libraries' chatter off the terminal."""

    def terminate(*_: object) -> None:
        raise _Terminated

    before = signal.signal(signal.SIGTERM, terminate)
    # Dask logs each failure that it then raises, and those are reported in our own words.
    loggers = ("distributed", "distributed.client", "distributed.gc", "tornado.application")
    os.environ.setdefault("DASK_LOGGING", repr(dict.fromkeys(loggers, "critical")))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(
                f"warning: {' '.join(str(message).split())}"
            )
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _say(message: str) -> None:
    print(f"irstream: {printable(message)}", file=sys.stderr)
