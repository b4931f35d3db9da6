"""Uvicorn's HTTP, with the usual slot answered as soon as its last byte is parsed.

An ASGI task, its events and its two writes take about as long as the scheduling. Nothing is refused here: any
other request, and any slot that the express way leaves, goes on to the application as if it had just come.
"""

import re
from contextlib import suppress
from typing import cast

from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from slotwise.api.app import Application
from slotwise.api.reading import MOST_INLINE_BYTES, read_head
from slotwise.errors import InvalidInput
from slotwise.wire.codec import MSGPACK

_SLOTS = re.compile(rb"/v1/cells/([\w.:~-]+)/slots")
_HEAD = b"HTTP/1.1 200 OK\r\n%%bcontent-length: %%d\r\ncontent-type: %b\r\n\r\n%%b" % MSGPACK.encode()


class SlotsAtOnce(HttpToolsProtocol):
    _cell_id: str | None = None
    """Of the slot that is being read, which uvicorn has not been told of."""
    _chunks: list[bytes]
    _answered = False
    """In this read. A backlog's further slots go through the application, so that other cells get their turns."""

    def data_received(self, data: bytes) -> None:
        self._answered = False
        super().data_received(data)
        if self._answered and self._is_idle() and self.transport.get_protocol() is self:
            self.on_response_complete()

    def on_headers_complete(self) -> None:
        found = _SLOTS.fullmatch(self.url)
        if found and not self._answered and self._is_idle() and self._is_plain() and self._is_welcome():
            self._cell_id, self._chunks = found[1].decode(), []
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._cell_id is None:
            super().on_body(body)
        else:
            self._chunks.append(body)

    def on_message_complete(self) -> None:
        if self._cell_id is None or not self._answer(self._cell_id):
            self._hand_over()
            super().on_message_complete()

    def shutdown(self) -> None:
        self._hand_over()
        super().shutdown()

    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _is_plain(self) -> bool:
        """A POST that asks nothing of the connection."""
        parser = self.parser
        if parser.should_upgrade() or self.expect_100_continue or self.flow.write_paused:
            return False
        return (
            parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
        )

    def _is_welcome(self) -> bool:
        application: Application = self.config.app  # type: ignore[assignment]
        scope = cast(Scope, self.scope)
        scope["method"], scope["path"], scope["query_string"] = "POST", self.url.decode(), b""
        try:
            sent_type, reply_type, size = read_head(scope)
        except InvalidInput:
            return False
        small = 0 < size <= min(MOST_INLINE_BYTES, application.service.limits.max_body_bytes)
        return small and sent_type == reply_type == MSGPACK and application.access.refusal(scope) is None

    def _answer(self, cell_id: str) -> bool:
        application: Application = self.config.app  # type: ignore[assignment]
        reply = None
        with suppress(Exception):  # The application will meet it again, and report it.
            reply = application.service.slot_by_express(cell_id, b"".join(self._chunks))
        if reply is None:
            return False
        usual = b"".join([b"%b: %b\r\n" % header for header in self.server_state.default_headers])
        self.transport.write(_HEAD % (usual, len(reply), reply))
        self._cell_id, self._chunks, self._answered = None, [], True
        application.service.metrics.request_answered("post_slot", 200)
        return True

    def _hand_over(self) -> None:
        if self._cell_id is not None:
            body, self._cell_id, self._chunks = b"".join(self._chunks), None, []
            super().on_headers_complete()
            super().on_body(body)
