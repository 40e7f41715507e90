"""Real processes for tests: the command, and Dask's and Prefect's servers, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from unittest.mock import patch

import psutil

PATIENCE = 180  # seconds; reached only by a test that is failing
DASK_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
QUIET_PREFECT = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def until(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


@contextmanager
def reserved_port():
    """A loopback port that refuses connections, and that no other program can take."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def python(*arguments, log=None, env=None, **settings):
    """A Python process in a group of its own, ended with its children when the block is left."""
    process = psutil.Popen(
        [sys.executable, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=log or subprocess.PIPE,
        stderr=log or subprocess.PIPE,
        text=True,
        env={**os.environ, **(env or {})},
        start_new_session=True,
        **settings,
    )
    with process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def command(*arguments, **settings):
    """`irstream` as a process."""
    return python("-m", "irstream", *arguments, **settings)


def finish(process):
    """Its exit code, output and error output."""
    output, errors = process.communicate(timeout=PATIENCE)
    return process.returncode, output, errors


def json_of(process):
    """What a command that succeeds in silence has printed."""
    code, output, errors = finish(process)
    assert (code, errors) == (0, "")
    return json.loads(output)


@contextmanager
def dask_scheduler(folder, *flags, env=None):
    """`dask scheduler`. Gives its process and its address."""
    file = folder / "scheduler.json"

    def address():
        assert is_running(process), (folder / "scheduler.log").read_text()
        with suppress(OSError, ValueError):
            return json.loads(file.read_text())["address"]

    arguments = ("scheduler", *DASK_ON_LOOPBACK, "--port", 0, "--scheduler-file", file, *flags)
    with (
        open(folder / "scheduler.log", "w") as log,
        python("-m", "dask", *arguments, log=log, env=env) as process,
    ):
        yield process, until(address)


@contextmanager
def dask_worker(address, env=None):
    """`dask worker` with one thread, and no nanny that would bring it back."""
    arguments = ("worker", address, *DASK_ON_LOOPBACK, "--nthreads", 1, "--no-nanny")
    with python("-m", "dask", *arguments, log=subprocess.DEVNULL, env=env) as process:
        yield process


@contextmanager
def prefect_server_in(folder):
    """`prefect server start`, with its log in the folder. Gives its API address."""
    import httpx

    with reserved_port() as port:
        address, log = f"http://127.0.0.1:{port}/api", folder / "server.log"

    def is_up():
        assert is_running(server), log.read_text()
        with suppress(httpx.TransportError):
            return httpx.get(f"{address}/health").is_success

    arguments = ("server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", "--analytics-off")
    with log.open("w") as file, python("-m", "prefect", *arguments, log=file) as server:
        until(is_up)
        yield address


@contextmanager
def object_store():
    """A stand-in for S3, in this process. Gives its storage options."""
    from moto.server import ThreadedMotoServer

    with patch.dict(os.environ, AWS_EC2_METADATA_DISABLED="true"):
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        try:
            endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
            yield {"key": "dummy-key", "secret": "dummy-secret", "endpoint_url": endpoint}
        finally:
            server.stop()
