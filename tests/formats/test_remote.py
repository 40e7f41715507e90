"""Object stores and web servers, on loopback."""

import functools
import http.server
import sys
import threading
import traceback
import uuid
from collections import Counter

import fsspec
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr
from moto.server import DomainDispatcherApplication, create_backend_app
from numpy.testing import assert_array_equal
from werkzeug.serving import make_server

from irstream import storage
from irstream.errors import InputError, NotFoundError, PermanentStorageError, RefusedError, StorageError
from tests.formats.reading import opened, read, values_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*specification")]
SECRET = "dummy-secret"


class FaultyS3:
    """A moto server that answers with the status that `fault(method, path, count)` gives, if any."""

    def __init__(self):
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.fault = None
        self.requests = Counter()

    def __call__(self, environ, respond):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        self.requests[request] += 1
        status = self.fault and self.fault(*request, self.requests[request])
        if not status:
            return self.moto(environ, respond)
        code = {403: "AccessDenied", 500: "InternalError", 503: "ServiceUnavailable"}[status]
        respond(f"{status} {code}", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>{code} for {SECRET}</Message></Error>".encode()]


@pytest.fixture(scope="module")
def server():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        s3 = FaultyS3()
        listener = make_server("127.0.0.1", 0, s3, threaded=True)
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        s3.options = {
            "key": "dummy-key",
            "secret": SECRET,
            "endpoint_url": f"http://127.0.0.1:{listener.port}",
            # Without botocore's own retries, those that the tests see are ours.
            "config_kwargs": {"retries": {"total_max_attempts": 1}},
        }
        s3.files = fsspec.filesystem("s3", use_listings_cache=False, **s3.options)
        yield s3
        listener.shutdown()


@pytest.fixture
def s3(server, tmp_path, table, monkeypatch):
    monkeypatch.setattr(storage.retries, "_PAUSES", (0.001,) * 4)
    server.fault, bucket = None, uuid.uuid4().hex
    server.url = f"s3://{bucket}"
    write_samples(tmp_path, table)
    server.files.mkdir(bucket)
    server.files.put(f"{tmp_path}/", bucket, recursive=True)
    server.requests.clear()
    return server


def write_samples(folder, table):
    zarr.create_array(folder / "a.zarr", data=table, chunks=(250, 6))
    zarr.create_array(folder / "shards", data=table, chunks=(250, 6), shards=(500, 6))
    xr.Dataset({"v": (("t", "x"), table)}).to_zarr(folder / "group.zarr")
    with zarr.storage.ZipStore(folder / "a.zip", mode="w") as archive:
        zarr.create_array(archive, data=table)
    frame = pd.DataFrame(table, columns=list("abcdef"))
    frame.to_csv(folder / "t.csv.gz", index=False)
    (folder / "parts").mkdir()
    frame.to_parquet(folder / "parts/0.parquet")


@pytest.mark.parametrize("name", ["a.zarr", "shards", "group.zarr", "a.zip", "t.csv.gz", "parts"])
def test_reads_that_fail_for_a_while_are_retried(s3, table, name):
    s3.fault = lambda method, path, count: method == "GET" and {1: 500, 2: 503, 5: 500}.get(count)
    rows = opened(f"{s3.url}/{name}", storage_options=s3.options)
    assert_array_equal(values_of(rows), table)
    assert not rows.warnings
    assert SECRET not in repr((rows, rows.origin, rows.blocks))


@pytest.mark.parametrize(("status", "kind", "tries"), [(403, RefusedError, 1), (500, StorageError, 5)])
def test_a_failed_read_is_named_and_never_taken_for_an_unwritten_chunk(s3, status, kind, tries):
    s3.fault = lambda method, path, count: path.endswith("c/2/0") and status
    with pytest.raises(StorageError, match=r"a\.zarr/c/2/0") as caught:
        read(f"{s3.url}/a.zarr", storage_options=s3.options)
    assert caught.type is kind
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    assert s3.requests["GET", f"/{s3.url[5:]}/a.zarr/c/2/0"] == tries


@pytest.mark.parametrize("name", ["a.zarr", "t.csv.gz", "parts"])
def test_refused_access_is_not_called_a_missing_path(s3, name):
    s3.fault = lambda *request: 403
    with pytest.raises(PermanentStorageError, match="credentials"):
        read(f"{s3.url}/{name}", storage_options=s3.options)


def test_a_second_run_sees_what_changed_in_the_bucket(s3, table):
    assert not opened(f"{s3.url}/a.zarr", storage_options=s3.options).warnings
    s3.files.rm(f"{s3.url}/a.zarr/c/3/0")
    assert "first at row 750" in opened(f"{s3.url}/a.zarr", storage_options=s3.options).warnings[0]
    with pytest.raises(NotFoundError):
        read(f"{s3.url}/typo.zarr", storage_options=s3.options)


def test_a_missing_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3")
    with pytest.raises(InputError, match="pip install s3fs"):
        read("s3://bucket/a.zarr", storage_options=server.options)


def test_a_folder_in_a_bucket_is_replaced_whole_or_does_not_open(s3, table):
    def publish(name):
        with storage.publish_folder(f"{s3.url}/parts", s3.options, overwrite=True) as draft:
            for part in range(2):
                content = pd.DataFrame({"a": [part]}).to_parquet()
                storage.write_file(f"{draft}/{name}{part}.parquet", content, s3.options)

    s3.fault = lambda method, path, count: method == "PUT" and path.endswith("/parts/x1.parquet") and 403
    with pytest.raises(PermanentStorageError):
        publish("x")
    with pytest.raises(InputError, match="still being written"):
        read(f"{s3.url}/parts", storage_options=s3.options)
    with pytest.raises(ValueError, match="Parquet"):
        pq.read_table(f"{s3.url[5:]}/parts", filesystem=s3.files)
    publish("y")
    assert_array_equal(read(f"{s3.url}/parts", storage_options=s3.options), [[0], [1]])
    assert not [path for path in s3.files.find(s3.url) if "partial" in path]


def test_a_plain_web_server_serves_stores_and_files(tmp_path, table):
    write_samples(tmp_path, table)
    (tmp_path / "a.zarr/c/3/0").unlink()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{web.server_port}"
            for name in ("group.zarr", f"t.csv.gz?token={SECRET}", "parts/0.parquet"):
                rows = opened(f"{url}/{name}")
                assert np.array_equal(values_of(rows), table)
                assert SECRET not in repr((rows, rows.origin))
            assert "1 of the 4 chunks" in opened(f"{url}/a.zarr").warnings[0]
            with pytest.raises(NotFoundError) as caught:
                read(f"{url}/typo.csv?token={SECRET}")
            assert SECRET not in str(caught.value)
        finally:
            web.shutdown()


def test_a_name_with_wildcards_is_replaced_and_read_alone(s3, table):
    for name in ("t1", "t[1]", "t[1]"):
        with storage.publish_folder(f"{s3.url}/{name}", s3.options, overwrite=True) as draft:
            content = pd.DataFrame({"a": [len(name)]}).to_parquet()
            storage.write_file(f"{draft}/k=1/{uuid.uuid4()}.parquet", content, s3.options)
    for data, value in (("t1", 2), ("t[1]", 4), ("t[1]/*/*.parquet", 4), ("t[1]/k=*", 4), ("t[0-9]", 2)):
        assert_array_equal(read(f"{s3.url}/{data}", storage_options=s3.options), [[value]])
    assert not [path for path in s3.files.find(s3.url) if "partial" in path]


@pytest.mark.parametrize("name", ["a.zarr", "shards", "group.zarr", "t.csv.gz"])
def test_the_right_to_list_is_not_needed(s3, table, name):
    present = {f"/{path}" for path in s3.files.find(s3.url)}
    s3.fault = lambda method, path, count: path not in present and 403
    rows = opened(f"{s3.url}/{name}", storage_options=s3.options)
    assert_array_equal(values_of(rows), table)
    assert not rows.warnings
