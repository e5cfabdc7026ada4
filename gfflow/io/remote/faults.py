"""Which faults of a remote store pass, how long to wait for that, and what to say if they stay."""

import errno
import os
import random
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from gfflow.errors import GfflowError, InputError, RunError

T = TypeVar("T")

PATIENCE_SECONDS = 30.0
"""How long a store may be away, unless GFFLOW_RETRY_SECONDS says otherwise."""
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 0.1, 4.0
MEMORY_SECONDS, SHORT_PATIENCE_SECONDS = 10.0, 1.0
"""For a while after a store was given up, as a run clears up, it is not waited for in full."""

_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
_PASSING_ERRNOS = {errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ESTALE}
# By name, since the packages that define them (aiohttp, botocore, paramiko) are optional.
_PASSING_TYPES = {
    *("ConnectionError", "TimeoutError", "FSTimeoutError", "IncompleteRead"),
    *("ClientConnectionError", "ClientPayloadError", "HTTPClientError", "IncompleteReadError"),
    *("NoValidConnectionsError", "SMBConnectionClosed", "error_temp"),
}
_REFUSAL_TYPES = {"PermissionError", "NoCredentialsError", "AuthenticationException"}

_given_up: dict[str, float] = {}
"""By host or bucket, the time of that."""


class StoreError(RunError):
    """A remote store did not do what it was asked."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause
        """The store's own words, for a caller that gives a remedy of its own."""


class Refused(StoreError):
    """It takes other credentials."""


class Unreachable(StoreError):
    """It stayed away for longer than gfflow waits."""


def host_of(url: str) -> str:
    """The start of a URL, up to its host or bucket."""
    protocol, _, rest = url.partition("://")
    return f"{protocol}://{rest.partition('/')[0]}"


def retried(url: str, action: Callable[[], T]) -> T:
    """Call `action`, and again for as long as it meets faults that may pass, within the limit."""
    host, started, wait = host_of(url), time.monotonic(), FIRST_WAIT_SECONDS
    first_fault = None
    while True:
        try:
            result = action()
        except Exception as error:
            if not is_passing(error):
                raise
            now, patience = time.monotonic(), _patience()
            first_fault = first_fault or now  # a long upload may fail late
            if now - _given_up.get(host, -MEMORY_SECONDS) < MEMORY_SECONDS:
                patience = min(patience, SHORT_PATIENCE_SECONDS)
            if now - first_fault >= patience:
                _given_up[host] = now
                raise Unreachable(
                    f"{url}: the store was still away after {now - started:.0f} s "
                    f"({cause_of(error)}). Check the address and the network, and run again. To "
                    "wait longer, set GFFLOW_RETRY_SECONDS.",
                    cause_of(error),
                ) from error
            # Tasks that failed together should not all come back together.
            time.sleep(wait * random.SystemRandom().uniform(0.5, 1))
            wait = min(2 * wait, LONGEST_WAIT_SECONDS)
        else:
            _given_up.pop(host, None)
            return result


def _patience() -> float:
    text = os.environ.get("GFFLOW_RETRY_SECONDS")
    try:
        return float(text) if text else PATIENCE_SECONDS
    except ValueError:
        raise InputError(f'GFFLOW_RETRY_SECONDS: needs a number, not "{text}".') from None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those behind it: s3fs turns the errors of botocore into OSErrors."""
    while error is not None:
        yield error
        error = getattr(error, "os_error", None) or error.__cause__


def _types(error: BaseException) -> set[str]:
    return {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind an error of aiohttp, botocore, gcsfs or Azure's client."""
    for cause in _causes(error):
        found = [getattr(cause, name, None) for name in ("status", "status_code")]
        if isinstance(response := getattr(cause, "response", None), dict):
            found.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
        if type(cause).__name__ == "HttpError":
            found.append(getattr(cause, "code", None))
        if statuses := [status for status in found if isinstance(status, int)]:
            return statuses[0]
    return None


def is_passing(error: BaseException) -> bool:
    """Whether the same request may succeed a moment later."""
    if isinstance(error, GfflowError):
        return False
    if status := status_of(error):
        return status in _PASSING_STATUSES or isinstance(error, TimeoutError)
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return False
        if isinstance(cause, socket.gaierror):
            return cause.errno == socket.EAI_AGAIN  # else there is no such host
    return bool(_types(error) & _PASSING_TYPES) or getattr(error, "errno", 0) in _PASSING_ERRNOS


def is_absence(error: BaseException) -> bool:
    """Whether an error says that there is no such file. SMB's have only the number."""
    kinds = FileNotFoundError, NotADirectoryError, IsADirectoryError
    return isinstance(error, kinds) or getattr(error, "errno", None) == errno.ENOENT


def cause_of(error: BaseException) -> str:
    """A library's own words, on one line."""
    words = getattr(error, "message", None) or getattr(error, "strerror", None) or error
    words = " ".join(str(words).split())[:200].rstrip(".") or type(error).__name__
    return f"HTTP {status}, {words}" if (status := status_of(error)) else words


def explained(url: str, error: Exception) -> StoreError:
    """The error to raise for a fault that does not pass."""
    cause = cause_of(error)
    if status_of(error) in (401, 403) or _types(error) & _REFUSAL_TYPES:
        remedy = "Check the URL, and the endpoint and credentials in the environment."
        return Refused(f"{url}: access is refused ({cause}). {remedy}", cause)
    return StoreError(f"{url}: the store failed ({cause}). Check the URL.", cause)
