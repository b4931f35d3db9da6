"""A line is a connection that carries one cell's slots, over the lane or over the WebSocket stream."""

from abc import ABC, abstractmethod
from contextlib import suppress

from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State
from websockets.uri import parse_uri

from slotwise.wire.codec import MSGPACK
from slotwise.wire.lane import LENGTH, framed
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.sdk.link import Link
from slotwise_client.sdk.remote import Connection
from slotwise_client.sdk.transport import path_of, read_frame, refusal, written

_HTTP_AS_LENGTH = LENGTH.unpack(b"HTTP")[0]


class Line(ABC):
    """After any exception a line is closed for good, since a late reply would be
    mistaken for the next slot's.
    """

    def __init__(self, link: Link, connection: Connection) -> None:
        self.link, self._connection = link, connection

    @abstractmethod
    def greet(self, cell_id: str) -> None: ...

    @abstractmethod
    def exchange(self, message: bytes) -> bytes: ...

    def is_open(self) -> bool:
        return self.link.is_quiet()

    def close(self) -> None:
        self.link.close()


class LaneLine(Line):
    def greet(self, cell_id: str) -> None:
        hello = {"cell": str(cell_id), "api_key": self._connection.api_key}
        read_frame(self.exchange(written(hello, MSGPACK)), MSGPACK)

    def exchange(self, message: bytes) -> bytes:
        self.send(message)
        return self.receive()

    def send(self, message: bytes) -> None:
        self.link.sendall(framed(message))

    def receive(self) -> bytes:
        data = bytearray(self._more())
        while len(data) < LENGTH.size:
            data += self._more()
        (size,) = LENGTH.unpack_from(data)
        if size == _HTTP_AS_LENGTH:
            raise InvalidRequest("lane: this address speaks HTTP; expected the one given to `serve --lane`")
        while len(data) < LENGTH.size + size:
            data += self._more()
        return bytes(data[LENGTH.size : LENGTH.size + size])

    def _more(self) -> bytes:
        if data := self.link.receive():
            return data
        raise ConnectionError("the service closed the connection")


class StreamLine(Line):
    """A WebSocket that is read on the caller's thread.

    A reader thread would delay every reply by a handover.
    """

    def greet(self, cell_id: str) -> None:
        url = self._connection.url.replace("http", "ws", 1) + path_of("cells", cell_id, "stream")
        self._protocol = protocol = ClientProtocol(parse_uri(url), max_size=None)
        request = protocol.connect()
        request.headers.update(self._connection.headers)
        protocol.send_request(request)
        self._flush()
        while protocol.state is State.CONNECTING and protocol.handshake_exc is None:
            self._take_in()
        if isinstance(error := protocol.handshake_exc, InvalidStatus):
            raise refusal(error.response.status_code, bytes(error.response.body))
        if error is not None:
            raise ConnectionError(error)

    def exchange(self, message: bytes) -> bytes:
        protocol, parts = self._protocol, []
        (protocol.send_binary if self._connection.media_type == MSGPACK else protocol.send_text)(message)
        with suppress(ConnectionError):  # A refusal can come before the frame is all sent.
            self._flush()
        while protocol.state is State.OPEN:
            for frame in self._take_in():
                parts.append(frame.data)
                if frame.fin:
                    return b"".join(parts)
        if (said := protocol.close_rcvd) and said.code == CloseCode.MESSAGE_TOO_BIG:
            raise InvalidRequest(f"the slot is too large: {said.reason}", "too_large", 413)
        raise ConnectionError(f"the service closed the stream: {said or 'no reason given'}")

    def is_open(self) -> bool:
        """Whether the stream can take another slot. Any pings that have arrived are answered first."""
        with suppress(OSError):
            while self._protocol.state is State.OPEN and not self.link.is_quiet():
                if self._take_in():
                    return False
            return self._protocol.state is State.OPEN
        return False

    def _take_in(self) -> list[Frame]:
        """Read the next bytes from the socket, and return the data frames that they complete."""
        if data := self.link.receive():
            self._protocol.receive_data(data)
        else:
            self._protocol.receive_eof()
        with suppress(ConnectionError):
            self._flush()
        events = self._protocol.events_received()
        return [each for each in events if isinstance(each, Frame) and each.opcode < Opcode.CLOSE]

    def _flush(self) -> None:
        for data in self._protocol.data_to_send():
            self.link.sendall(data)
