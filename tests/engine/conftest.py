import re
import threading
from collections import Counter
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import zarr

import irstream
from tests.processes import PATIENCE, until

_BLOCK_ROWS = 2**20  # the most in a block, so that each chunk is one task


class GatedStore:
    """A store on a web server that can hold a pass's reads, so that a fault strikes at a known moment."""

    def __init__(self, array, url):
        self.array, self.url = array, url
        self.reads, self.held = Counter(), []
        self._first_held, self._open = None, threading.Event()

    def hold_pass(self, number):
        self.reads.clear()
        self._first_held = number

    def wait_for_reads(self, count=1):
        until(lambda: len(self.held) >= count)

    def release(self):
        self._open.set()

    def on_read(self, chunk):
        self.reads[chunk] += 1
        if self._first_held and self.reads[chunk] >= self._first_held:
            self.held.append(chunk)
            self._open.wait(PATIENCE)


@pytest.fixture
def store(tmp_path):
    """Four blocks with bad rows in the last. `expected` is the result of an undisturbed run."""
    values = np.random.default_rng(0).standard_normal((4 * _BLOCK_ROWS, 2), np.float32)
    values[-200_000:] += 20
    array = zarr.create_array(tmp_path / "t.zarr", data=values, chunks=(_BLOCK_ROWS, 2), compressors=None)

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if re.search(r"/c/\d+/0$", self.path) and "Range" not in self.headers:
                gated.on_read(self.path)
            with suppress(ConnectionError):  # the reader has been killed
                super().do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        gated = GatedStore(array, f"http://127.0.0.1:{server.server_port}/t.zarr")
        try:
            gated.expected = irstream.robust_mean(gated.url).to_dict()
            yield gated
        finally:
            gated.release()
            server.shutdown()
