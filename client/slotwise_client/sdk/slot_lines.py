"""The stream and lane transports.

Each cell's slots have a connection of their own, and other calls use HTTP.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from slotwise import wire
from slotwise.wire.base import Message
from slotwise.wire.lane import Address, address_text
from slotwise_client.sdk.errors import ServiceError
from slotwise_client.sdk.lines import LaneLine, Line, StreamLine
from slotwise_client.sdk.remote import Connection, Http
from slotwise_client.sdk.transport import path_of, read_frame, read_reply, written


class SlotLines(Http):
    """A cell's line opens at its first slot, and reopens after a failure.

    It is a WebSocket unless `lane` is given.
    """

    def __init__(self, connection: Connection, lane: Address | None) -> None:
        super().__init__(connection)
        self._lane = lane
        self._lines: dict[str, Line] = {}

    def slot(self, cell_id: str, request: wire.SlotRequest) -> wire.Allocation:
        data = written(request, self._connection.media_type)
        reply = self._retrying(lambda deadline: self._exchange(cell_id, data, deadline), repeatable=True)
        if reply.slot != request.slot:
            self._drop(cell_id)
            raise ServiceError(f"the reply is for slot {reply.slot}, not for {request.slot}", "bad_reply")
        return reply

    def _exchange(self, cell_id: str, data: bytes, deadline: float) -> wire.Allocation:
        line = self.line(cell_id, deadline)
        with self._dropped_on_failure(cell_id):
            reply = line.exchange(data)
        return read_reply(wire.Allocation, read_frame(reply, self._connection.media_type))

    def line(self, cell_id: str, deadline: float) -> Line:
        """The cell's line. If it is not open, connect and do the handshake first."""
        if line := self._lines.get(cell_id):
            line.link.deadline = deadline
            if line.is_open():
                return line
            self._drop(cell_id)
        link = self._connect(self._lane or self._address, deadline)
        line = self._lines[cell_id] = (LaneLine if self._lane else StreamLine)(link, self._connection)
        with self._dropped_on_failure(cell_id):
            line.greet(cell_id)
        return line

    @contextmanager
    def _dropped_on_failure(self, cell_id: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._drop(cell_id)
            if isinstance(error, OSError):
                place = f"the lane {address_text(self._lane)}" if self._lane else self._connection.url
                raise self._no_reply(error, place) from error
            raise

    def _drop(self, cell_id: str) -> None:
        if line := self._lines.pop(cell_id, None):
            line.close()

    def send(self, method: str, path: str, body: Message | None = None, *, repeatable: bool = True) -> Any:
        if method == "DELETE":
            for cell_id in [cell_id for cell_id in self._lines if path == path_of("cells", cell_id)]:
                self._drop(cell_id)
        return super().send(method, path, body, repeatable=repeatable)

    def close(self) -> None:
        for cell_id in list(self._lines):
            self._drop(cell_id)
        super().close()
