"""FTP and SFTP servers, and the ways of web servers and cloud clients, on loopback."""

import functools
import http.server
import os
import socket
import threading
from contextlib import contextmanager

import fsspec
import numpy as np
import pandas as pd
import paramiko
import pytest
import xarray as xr
import zarr
from fsspec.implementations.memory import MemoryFileSystem
from numpy.testing import assert_array_equal
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

import irstream
from irstream import storage
from irstream.errors import NotFoundError, RefusedError
from tests.formats.reading import opened, read, values_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*specification")]


@pytest.fixture
def served(tmp_path, table):
    frame = pd.DataFrame(table, columns=list("abcdef"))
    frame.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "parts/k=1").mkdir(parents=True)
    frame.to_parquet(tmp_path / "parts/k=1/0.parquet")
    zarr.create_array(tmp_path / "shards.zarr", data=table, chunks=(250, 6), shards=(750, 6))
    xr.Dataset({"v": (("t", "x"), table)}).to_zarr(tmp_path / "group", zarr_format=2)
    return tmp_path


@contextmanager
def ftp(folder):
    def serve():
        while not stop.is_set():
            server.serve_forever(0.01, blocking=False, handle_exit=False)

    users, stop = DummyAuthorizer(), threading.Event()
    users.add_user("me", "dummy", str(folder), perm="elradfmw")
    server = FTPServer(("127.0.0.1", 0), type("Handler", (FTPHandler,), {"authorizer": users}), IOLoop())
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        # This server stalls now and then, and the default timeout leaves no time to try again.
        yield f"ftp://me:dummy@127.0.0.1:{server.address[1]}", {"timeout": 8}
    finally:
        stop.set()
        thread.join()
        server.close_all()


class Door(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        return paramiko.AUTH_SUCCESSFUL if password == "dummy" else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, channel):
        return paramiko.OPEN_SUCCEEDED


def on_disk(action):
    """A method of the SFTP server, from a function of paths within its folder."""

    def method(self, *arguments):
        try:
            given = (self.folder + one if isinstance(one, str) else one for one in arguments)
            result = action(*given)
        except OSError as error:
            return paramiko.SFTPServer.convert_errno(error.errno)
        return paramiko.SFTP_OK if result is None else result

    return method


def handle(path, flags, _):
    file = paramiko.SFTPHandle(flags)
    file.readfile = file.writefile = open(path, "wb" if flags & os.O_WRONLY else "rb")  # noqa: SIM115
    file.stat = lambda: attributes(path)
    return file


def attributes(path):
    return paramiko.SFTPAttributes.from_stat(os.stat(path), os.path.basename(path))


@contextmanager
def sftp(folder):
    def serve():
        while True:
            try:
                transports.append(paramiko.Transport(listener.accept()[0]))
            except OSError:
                return
            transports[-1].add_server_key(key)
            transports[-1].set_subsystem_handler("sftp", paramiko.SFTPServer, files)
            transports[-1].start_server(threading.Event(), Door())

    actions = {
        "open": handle,
        "stat": attributes,
        "list_folder": lambda path: [attributes(entry.path) for entry in os.scandir(path)],
        "mkdir": lambda path, _: os.mkdir(path),
        "remove": os.remove,
        "rmdir": os.rmdir,
        "posix_rename": os.rename,
    }
    methods = {name: on_disk(action) for name, action in actions.items()}
    files = type("Files", (paramiko.SFTPServerInterface,), {"folder": str(folder), **methods})
    key, transports = paramiko.ECDSAKey.generate(), []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield (
                f"sftp://me:dummy@127.0.0.1:{listener.getsockname()[1]}",
                {"allow_agent": False, "look_for_keys": False},
            )
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            for transport in transports:
                transport.close()


@pytest.mark.parametrize("server", [ftp, sftp])
def test_a_file_server_is_read_and_written(served, table, server):
    with server(served) as (url, options):
        for name in ("t.csv", "parts", "parts/*/*.parquet", "shards.zarr", "group"):
            assert_array_equal(read(f"{url}/{name}", storage_options=options), table)
        for name, kept in (("parts", "out/k[1]"), ("shards.zarr", "out/k[1]"), ("t.csv", "out/k.csv")):
            places = (f"{url}/{name}", f"{url}/{kept}", f"{url}/out/bad")
            irstream.clean(*places, overwrite=True, storage_options=options)
            assert_array_equal(read(served / kept), table)
        assert sorted(os.listdir(served / "out")) == ["bad", "k.csv", "k[1]"]
        with pytest.raises(NotFoundError):
            read(f"{url}/typo.csv", storage_options=options)
        with pytest.raises(RefusedError, match="credentials"):
            read(f"{url.replace('dummy', 'wrong')}/t.csv", storage_options=options)


class WithoutRanges(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


class WithoutListing(WithoutRanges):
    def send_error(self, code, *arguments):
        super().send_error(403)

    def list_directory(self, path):
        self.send_error(403)


@pytest.mark.parametrize("handler", [WithoutRanges, WithoutListing])
def test_a_web_server_need_neither_send_parts_nor_say_what_it_lacks(served, table, monkeypatch, handler):
    monkeypatch.setattr(storage.reading, "_WHOLE_DOWNLOAD_BYTES", 100)
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(handler, directory=served)
    ) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{web.server_port}"
            for name in ("t.csv", "parts/k=1/0.parquet", "shards.zarr", "group"):
                assert_array_equal(read(f"{url}/{name}"), table)
            (served / "shards.zarr/c/1/0").unlink()
            rows = opened(f"{url}/shards.zarr")
            assert "first at row 750" in rows.warnings[0]
            (served / "shards.zarr/c/0/0").unlink()
            with pytest.raises(OSError, match="removed during the run"):
                values_of(rows)
        finally:
            web.shutdown()


@pytest.mark.parametrize(
    ("module", "status", "outcome"),
    [
        ("gcsfs.retry", {"code": 503}, None),
        ("azure.core.exceptions", {"status_code": None}, None),
        ("azure.core.exceptions", {"status_code": 403}, RefusedError),
        ("gcsfs.retry", {"code": 404}, NotFoundError),
    ],
)
def test_the_errors_of_cloud_clients_are_not_damage(monkeypatch, module, status, outcome):
    """With stand-ins, since the real clients look for credentials on the network."""

    def failing_once(self, *arguments, **keywords):
        monkeypatch.undo()
        raise type("HttpError", (Exception,), {"__module__": module, **status})()

    fsspec.filesystem("memory").pipe_file("/cloud.parquet", pd.DataFrame({"a": [1.0]}).to_parquet())
    monkeypatch.setattr(MemoryFileSystem, "_open", failing_once)
    if outcome:
        with pytest.raises(outcome):
            read("memory://cloud.parquet")
    else:
        assert_array_equal(read("memory://cloud.parquet"), np.ones((1, 1)))
