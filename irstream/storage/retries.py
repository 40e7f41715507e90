"""Tell the failures that may pass from those that will not, and try the first kind again."""

from __future__ import annotations

import errno
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from irstream.errors import IrstreamError, NotFoundError, PermanentStorageError, RefusedError, StorageError
from irstream.storage.locations import Location, StorageOptions, is_http
from irstream.storage.secrets import cause_of, redact

T = TypeVar("T")

_PAUSES = (0.1, 0.2, 0.5, 1.0, 2.0, 4.0)  # seconds before each further try
_RETRY_SECONDS = 30  # after which none is begun, so that slow failures are reported soon
# Those whose errors are no OSError.
_NETWORK_LIBRARIES = (
    *("aiobotocore", "botocore", "gcsfs", "google", "adlfs", "azure"),
    *("aiohttp", "http", "httpx", "urllib3", "ftplib", "paramiko"),
)
_BAD_PATH = (errno.EISDIR, errno.ENOTDIR, errno.EEXIST, errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP)


@contextmanager
def storage_errors(action: str, location: Location, options: StorageOptions = None) -> Iterator[None]:
    """Turn a failure to `action` ("read", "write") a location into our own error."""
    try:
        yield
    except IrstreamError:
        raise
    except Exception as error:
        if isinstance(error, OSError) or _from_network(error):
            raise _translate(error, action, location, options) from None
        raise


@contextmanager
def decoding_errors(location: Location, options: StorageOptions = None) -> Iterator[None]:
    """Report whatever a decoder raises as damage to the object at this location."""
    with storage_errors("read", location, options):
        try:
            yield
        except (IrstreamError, MemoryError):
            raise
        except Exception as error:
            # gzip and Arrow report damage as an OSError too, but without an error number.
            if getattr(error, "errno", None) or _from_network(error):
                raise
            raise PermanentStorageError(
                f"{redact(location)} is damaged: {cause_of(error, location, options)}. "
                "Restore it, or write it again."
            ) from None


def retry_pauses() -> Iterator[float]:
    """The seconds to wait before each further try of one request, for as long as trying is worthwhile."""
    deadline = time.monotonic() + _RETRY_SECONDS
    return (pause for pause in _PAUSES if time.monotonic() < deadline)


def pause_or_raise(error: StorageError, pauses: Iterator[float]) -> float:
    """The pause before trying again after this error. Raises the error if there is to be no other try."""
    pause = None if isinstance(error, PermanentStorageError) else next(pauses, None)
    if pause is None:
        raise error
    return pause


def retrying(read: Callable[[], T], location: Location, options: StorageOptions = None) -> T:
    """The result of one read, tried again after a failure that may pass."""
    pauses = retry_pauses()
    while True:
        try:
            with storage_errors("read", location, options):
                return read()
        except StorageError as error:
            time.sleep(pause_or_raise(error, pauses))


def _from_network(error: BaseException) -> bool:
    return type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES


def _translate(error: BaseException, action: str, location: Location, options: StorageOptions) -> Exception:
    # fsspec calls a web address missing whatever the reason that it got no answer.
    if isinstance(error, FileNotFoundError) and is_http(location) and error.__cause__:
        error = error.__cause__
    status, number, kind = _status(error), getattr(error, "errno", None), type(error).__name__
    start = f"Cannot {action} {redact(location)}:"
    if isinstance(error, FileNotFoundError) or status in (404, 410):
        return NotFoundError(f"{start} it does not exist. Check the path.")
    cause = f"{start} {cause_of(error, location, options)}."
    if (
        isinstance(error, PermissionError)
        or status in (401, 403)
        or re.search("Credential|Authentication", kind)
    ):
        return RefusedError(f"{cause} Check the credentials and permissions.")
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return PermanentStorageError(f"{cause} Free some space, or write elsewhere.")
    if number in _BAD_PATH or kind in ("ParamValidationError", "InvalidURL", "error_perm"):
        return PermanentStorageError(f"{cause} Check the path.")
    return StorageError(f"{cause} Check the storage, then run again.")


def _status(error: BaseException) -> int | None:
    """The HTTP status, under whichever name the library has it. FTP's refusals count as the like ones."""
    if re.match("Forbidden|530 |550 .*(privileges|[Pp]ermission)", str(error)):  # gcsfs has only the word
        return 403
    statuses = (getattr(error, name, None) for name in ("status", "status_code"))
    status = next((one for one in statuses if one is not None), None)
    return status if status is not None else getattr(error, "code", None)
