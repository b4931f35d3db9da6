"""A socket with one deadline for all the sends and receives of a call."""

import io
import selectors
import socket
import ssl
from time import monotonic
from typing import Any

from slotwise.wire.lane import Address

_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
_CHUNK_BYTES = 2**16


class Link:
    """A socket's own timeout restarts at each send and receive, so a slow peer could
    hold a call indefinitely.
    """

    def __init__(self, address: Address, tls: ssl.SSLContext | None, deadline: float) -> None:
        self.deadline = deadline
        """A time of `time.monotonic`. After it, sending and receiving raise `TimeoutError`."""
        if isinstance(address, str):
            self._socket = socket.socket(socket.AF_UNIX)
        else:
            self._socket = socket.create_connection(address, self._left_s())
        try:
            self._socket.settimeout(self._left_s())
            if isinstance(address, str):
                self._socket.connect(address)
            else:
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if tls:
                    self._socket = tls.wrap_socket(self._socket, server_hostname=address[0])
        except BaseException:
            self._socket.close()
            raise
        self._selector = _Selector()
        self._selector.register(self._socket, selectors.EVENT_READ)

    def _left_s(self) -> float:
        if (left_s := self.deadline - monotonic()) <= 0:
            raise TimeoutError
        return left_s

    def sendall(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            self._socket.settimeout(self._left_s())
            unsent = unsent[self._socket.send(unsent) :]

    def receive(self, most_bytes: int = _CHUNK_BYTES) -> bytes:
        """Wait for bytes and return them. The result is empty once the peer has closed the connection."""
        self._socket.settimeout(self._left_s())
        return self._socket.recv(most_bytes)

    def fileno(self) -> int:
        return self._socket.fileno()

    def is_quiet(self) -> bool:
        """Whether the peer has neither sent anything nor closed."""
        return not self._selector.select(0)

    def makefile(self, _mode: str) -> io.BufferedReader:
        """The file from which `http.client` reads.

        As with a socket, it stays readable after the link is closed.
        """
        return io.BufferedReader(_Reader(self))

    def close(self) -> None:
        self._socket.close()


class _Reader(io.RawIOBase):
    def __init__(self, link: Link) -> None:
        self._link, self._file = link, link._socket.makefile("rb", buffering=0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        self._link._socket.settimeout(self._link._left_s())
        return self._file.readinto(buffer)

    def close(self) -> None:
        self._file.close()
        super().close()
