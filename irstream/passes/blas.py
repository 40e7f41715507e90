"""One BLAS thread a task: worker threads times BLAS threads would oversubscribe the cores."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_limits: dict[bool, Any] = {}


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """Finding the libraries is slow, so it is done once before SciPy has loaded its own, and once after."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the first thread to enter sets it and the last to leave lifts it."""
    global _users
    with _lock:
        with_scipy = "scipy.linalg" in sys.modules
        if with_scipy not in _limits:
            _limits[with_scipy] = _controller(with_scipy).limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            while not _users and _limits:
                _limits.popitem()[1].restore_original_limits()
