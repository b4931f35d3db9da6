"""The HTTP transport. The stream and the lane reuse its connecting and its retries."""

import ssl
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

from slotwise.wire.base import Message
from slotwise.wire.lane import Address, address_text
from slotwise_client.sdk.errors import ClientError, Unreachable
from slotwise_client.sdk.link import Link
from slotwise_client.sdk.transport import Transport, read_body, written

_T = TypeVar("_T")
_FIRST_PAUSE_S = 0.05
_WORTH_RETRYING = (429, 502, 503, 504)


@dataclass(frozen=True)
class Connection:
    url: str
    api_key: str | None = field(repr=False)
    media_type: str
    timeout_s: float
    retries: int
    tls: ssl.SSLContext | None

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.api_key}"} if self.api_key else {}


class Http(Transport):
    """Uses `http.client`, which spends far less time on a request than httpx does, and well under a slot."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._url = url = urlsplit(connection.url)
        secure = url.scheme == "https"
        self._tls = (connection.tls or ssl.create_default_context()) if secure else None
        self._address = (url.hostname or "", url.port or (443 if secure else 80))
        self._headers = connection.headers | {"Content-Type": connection.media_type, "Host": url.netloc}
        self._idle: deque[HTTPConnection] = deque()

    def send(self, method: str, path: str, body: Message | None = None, *, repeatable: bool = True) -> Any:
        content = None if body is None else written(body, self._connection.media_type)
        return self._retrying(lambda deadline: self._send_once(method, path, content, deadline), repeatable)

    def _send_once(self, method: str, path: str, content: bytes | None, deadline: float) -> Any:
        http = self._http(deadline)
        try:
            with suppress(BrokenPipeError):  # A refusal can come before the body is all sent.
                http.request(method, self._url.path + path, content, self._headers)
            response = http.getresponse()
            data = response.read()
        except BaseException as error:
            http.close()
            if isinstance(error, OSError | HTTPException):
                raise self._no_reply(error, self._connection.url) from error
            raise
        self._idle.append(http)
        return read_body(response.status, data, response.getheader("content-type", ""))

    def _http(self, deadline: float) -> HTTPConnection:
        """Reuse an idle connection that the service has not closed, or else open a new one."""
        with suppress(IndexError):
            while True:
                http = self._idle.pop()
                link = cast(Link | None, http.sock)
                if link and link.is_quiet():
                    link.deadline = deadline
                    return http
                http.close()
        http = HTTPConnection(*self._address)
        http.sock = self._connect(self._address, deadline)
        return http

    def _connect(self, address: Address, deadline: float) -> Link:
        try:
            return Link(address, self._tls, deadline)
        except OSError as error:
            place = self._connection.url if address is self._address else f"the lane {address_text(address)}"
            raise Unreachable(
                f"cannot connect to {place}: {error or 'timed out'}", "not_connected"
            ) from error

    def _no_reply(self, error: Exception, place: str) -> Unreachable:
        if isinstance(error, TimeoutError):
            return Unreachable(f"no reply from {place} within {self._connection.timeout_s:g} s", "timeout")
        return Unreachable(f"no reply from {place}: {error}", "disconnected")

    def _retrying(self, attempt: Callable[[float], _T], repeatable: bool) -> _T:
        """Each attempt is given its deadline, which covers connecting, sending and the whole reply."""
        timeout_s = self._connection.timeout_s
        for tries in range(self._connection.retries):
            try:
                return attempt(time.monotonic() + timeout_s)
            except ClientError as error:
                temporary = isinstance(error, Unreachable) or error.status in _WORTH_RETRYING
                if not (temporary and (repeatable or error.code == "not_connected")):
                    raise
            time.sleep(min(_FIRST_PAUSE_S * 2**tries, 2.0))
        return attempt(time.monotonic() + timeout_s)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
