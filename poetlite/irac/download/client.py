"""Requests to the archives over HTTP, tried again when they fail for a passing reason.

Only plain GET and POST are sent: the archive is not known to take HEAD or Range.
"""

import re
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import ProtocolError, ReadTimeoutError

from poetlite._support.errors import RunError
from poetlite._support.text import shorten
from poetlite._version import __version__

Answer = TypeVar("Answer")
MOST_CONNECTIONS = 32
_PASSING_STATUS = (408, 425, 429, 500, 502, 503, 504)
# IRSA ends a slow query after about five minutes, with one of these or by dropping the connection.
_TOO_SLOW_STATUS = (408, 502, 504)
_TIMEOUT = (20.0, 300.0)  # Seconds to connect, and to wait for a reply. Searches are slow.
_LONGEST_PAUSE = 120.0


class ArchiveError(RunError):
    """The server did not give what was asked for."""


class TransientError(ArchiveError):
    """A request failed, or its reply was cut short or wrong. The next may be sound.

    `pause` is how many seconds the server asked to be left alone for.
    """

    pause = 0.0


class TooSlowError(TransientError):
    """The server was reached, but ran out of time. A narrower request may succeed."""


class Client(requests.Session):
    """A session that tries a failed request `retries` more times, with pauses that double."""

    def __init__(self, *, retries: int = 5, pause: float = 1.0) -> None:
        super().__init__()
        self.stopped = threading.Event()
        self._retries, self._pause = retries, pause
        self.headers["User-Agent"] = f"poetlite/{__version__}"
        for scheme in ("http://", "https://"):
            self.mount(scheme, HTTPAdapter(pool_maxsize=MOST_CONNECTIONS))

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        """Send with a time limit, which pyvo does not set."""
        return super().send(request, **options | {"timeout": _TIMEOUT})

    def read(self, url: str, fault: Callable[[bytes], str | None] = lambda _: None) -> bytes:
        """The content at an address, once `fault` finds nothing wrong with it."""

        def attempt() -> bytes:
            try:
                response = self.get(url)
                response.raise_for_status()
            except requests.RequestException as error:
                raise _failure(url, error) from None
            if problem := fault(response.content):
                raise TransientError(f"{url}: {problem}.")
            return response.content

        return self._with_retries(attempt)

    def ask(self, query: Any, *, can_narrow: bool = False) -> Any:
        """The results of a pyvo query that was made with this session.

        If the caller `can_narrow` it, a query that was too slow is not tried again as it is.
        """
        from pyvo.dal import DALFormatError, DALQueryError, DALServiceError

        url = query.queryurl

        def attempt() -> Any:
            try:
                return query.execute()
            except (DALFormatError, DALServiceError) as error:
                if isinstance(error.cause, requests.RequestException):
                    raise _failure(url, error.cause) from None
                kind = TooSlowError if _was_dropped(error.cause) else TransientError
                raise kind(f"{url}: the reply was not a whole table.") from None
            except DALQueryError as error:
                said = shorten(str(error).strip(), 300).rstrip(".")
                # A TransientFault may say that it "timed out waiting for pool": the server is busy.
                slow = re.search(r"(?i)time[d ]*out", said) and "TransientFault" not in said
                kind = TooSlowError if slow else TransientError
                raise kind(f"{url}: the service said '{said}'.") from None

        return self._with_retries(attempt, can_narrow)

    def _with_retries(self, attempt: Callable[[], Answer], can_narrow: bool = False) -> Answer:
        failures = 0
        while True:
            try:
                return attempt()
            except TransientError as error:
                if failures == self._retries or (can_narrow and isinstance(error, TooSlowError)):
                    raise
                pause = max(self._pause * 2**failures, error.pause)
                if self.stopped.wait(min(pause, _LONGEST_PAUSE)):
                    raise
            failures += 1


def _failure(url: str, error: requests.RequestException) -> ArchiveError:
    """What went wrong in plain words, as the kind of error that says what to do next."""
    if isinstance(error, requests.HTTPError) and (response := error.response) is not None:
        status, asked = response.status_code, response.headers.get("Retry-After", "")
        text = f"{url}: the server answered {status} {response.reason}."
        if status not in _PASSING_STATUS:
            return ArchiveError(text)
        failure = TooSlowError(text) if status in _TOO_SLOW_STATUS else TransientError(text)
        failure.pause = float(asked) if asked.isdecimal() else 0.0
        return failure
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return TransientError(f"{url}: the transfer was cut.")
    if any(map(_was_dropped, error.args)):
        return TooSlowError(f"{url}: the server dropped the connection, or did not answer in time.")
    unreachable: tuple[tuple[type[Exception], str], ...] = (
        (requests.exceptions.SSLError, "no secure connection could be made"),
        (requests.exceptions.ProxyError, "the proxy could not be reached"),
        (requests.ConnectionError, "the server could not be reached"),
    )
    for kind, words in unreachable:
        if isinstance(error, kind):
            return TransientError(f"{url}: {words}.")
    return ArchiveError(f"{url}: {error}.")


def _was_dropped(cause: object) -> bool:
    return isinstance(cause, ProtocolError | ReadTimeoutError)
