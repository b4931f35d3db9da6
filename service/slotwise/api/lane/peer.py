"""One connection to the lane: its framing, its first message, and how it ends."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any, cast

from slotwise.api.access import Access
from slotwise.api.conversation import Conversation
from slotwise.api.problems import problem, problem_of
from slotwise.errors import InvalidInput, SlotwiseError, TooLarge
from slotwise.runtime.service import Service
from slotwise.wire.base import Problem
from slotwise.wire.codec import MSGPACK, encode, read_request
from slotwise.wire.lane import LENGTH, Hello, framed

_MOST_HELLO_BYTES = 4096
_MOST_UNADMITTED = 128
_HELLO = 'a 4-byte little-endian length, then {"cell": id, "api_key": key} in MessagePack'


@dataclass
class LaneState:
    """What the peers of one lane share."""

    service: Service
    access: Access
    on_slot: Callable[[], None]
    peers: set["Peer"] = field(default_factory=set)
    unadmitted: dict["Peer", None] = field(default_factory=dict)
    """The peers that do not count towards `max_streams`, oldest first: those not yet accepted, or ended."""


class Peer(asyncio.Protocol):
    """Frames are answered in order, one in each turn of the loop, so a backlog delays no other peer.

    Nothing is read while a frame waits to be answered or replies wait to be taken, which bounds its memory.
    """

    def __init__(self, lane: LaneState) -> None:
        self._lane, self._service = lane, lane.service
        self._loop = asyncio.get_running_loop()
        self._conversation: Conversation | None = None
        self._buffer, self._most_bytes = bytearray(), lane.service.limits.max_body_bytes
        self._pending: asyncio.Task[None] | asyncio.Handle | None = None
        """The task that is answering a frame, or the callback that will take the next one."""
        self._timer: asyncio.TimerHandle | None = None
        self._reading, self._writable, self._input_ended, self._ended = True, True, False, False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._lane.peers.add(self)
        self._mark_unadmitted()
        self._start_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._leave()
        self._lane.peers.discard(self)
        self._lane.unadmitted.pop(self, None)

    def data_received(self, data: bytes) -> None:
        if self._ended:
            return
        ready = self._conversation and self._pending is None and self._writable and not self._buffer
        if (
            ready
            and int.from_bytes(data[: LENGTH.size], "little") == len(data) - LENGTH.size <= self._most_bytes
        ):
            self._advance(data[LENGTH.size :])  # Exactly one frame, which is the usual case.
            return
        self._buffer += data
        if self._pending is None:
            self._advance()

    def eof_received(self) -> bool:
        """A peer that has shut only its sending side still gets its replies, except under TLS."""
        self._input_ended = True
        if self._pending is None:
            self._advance()
        return not self._ended and self._transport.can_write_eof()

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        if not self._ended:
            self._stop_timer()
            self._pending = self._pending or self._loop.call_soon(self._advance)

    async def stop(self) -> None:
        """Finish the current frame and answer no more, because the last checkpoint comes next."""
        while isinstance(self._pending, asyncio.Task) and not self._pending.done():
            await asyncio.wait([self._pending])
        self._end(problem(503, "shutting_down", "the service is shutting down"))
        self._transport.close()

    def _advance(self, frame: bytes | None = None) -> None:
        self._pending = None
        if self._ended:
            return
        try:
            if frame is not None or (self._writable and (frame := self._take_frame()) is not None):
                self._stop_timer()
                self._answer(frame)
            else:
                self._wait_for_peer()
        except SlotwiseError as error:
            self._refuse(problem_of(error))

    def _take_frame(self) -> bytes | None:
        buffer = self._buffer
        if len(buffer) < LENGTH.size:
            return None
        (size,) = LENGTH.unpack_from(buffer)
        if self._conversation is None and size > _MOST_HELLO_BYTES:
            raise TooLarge(
                f"first frame: expected {_HELLO}; got a length of {size}, over {_MOST_HELLO_BYTES}"
            )
        if size > (most := self._most_bytes):
            raise TooLarge(f"frame: expected at most {most} bytes (SLOTWISE_MAX_BODY_BYTES), got {size}")
        if len(buffer) < (end := LENGTH.size + size):
            return None
        frame = bytes(memoryview(buffer)[LENGTH.size : end])
        del buffer[:end]
        return frame

    def _wait_for_peer(self) -> None:
        """Wait for the rest of a frame, or for replies to be read. There is no timeout between frames."""
        if self._input_ended and self._writable:
            if self._buffer:
                raise InvalidInput(
                    f"frame: the connection ended {len(self._buffer)} bytes into it", "malformed"
                )
            self._end(None)
            return
        self._read(self._writable)
        if self._buffer or not self._writable:
            self._start_timer()

    def _answer(self, frame: bytes) -> None:
        if self._conversation is None:
            self._wait_for(self._greet(frame))
            return
        self._conversation.check_still_here()
        reply = self._conversation.answer(frame)
        if isinstance(reply, bytes):
            self._send(reply)
        else:
            self._wait_for(self._send_when_ready(reply))
        self._lane.on_slot()

    def _wait_for(self, work: Coroutine[Any, Any, None]) -> None:
        self._read(False)
        self._pending = self._loop.create_task(work)

    async def _send_when_ready(self, reply: Coroutine[Any, Any, bytes]) -> None:
        self._send(await reply)

    async def _greet(self, frame: bytes) -> None:
        try:
            hello = read_request(Hello, frame, MSGPACK, self._service.limits)
            if refusal := self._lane.access.lane_refusal(hello.api_key):
                self._refuse(refusal)
                return
            conversation = await Conversation.open(self._service, hello.cell, "lane")
        except InvalidInput as error:
            self._refuse(problem_of(InvalidInput(f"first frame: expected {_HELLO}; {error}", error.code)))
        except Exception as error:
            self._refuse(problem_of(error))
        else:
            if self._ended:
                conversation.close()
                return
            self._conversation = conversation
            self._lane.unadmitted.pop(self, None)
            self._send(encode({"cell": hello.cell}, MSGPACK))

    def _send(self, reply: bytes) -> None:
        self._pending = None
        if self._ended or self._transport.is_closing():
            return
        self._transport.write(framed(reply))
        if self._buffer or self._input_ended or not self._writable:
            self._read(False)
            self._pending = self._loop.call_soon(self._advance)
        elif not self._reading:
            self._read(True)

    def _read(self, wanted: bool) -> None:
        if wanted != self._reading and not (self._input_ended or self._transport.is_closing()):
            self._reading = wanted
            (self._transport.resume_reading if wanted else self._transport.pause_reading)()

    def _start_timer(self) -> None:
        if self._timer is None:
            self._timer = self._loop.call_later(self._service.settings.lane_timeout_s, self._time_out)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _time_out(self) -> None:
        if self._ended:
            self._transport.abort()
            return
        awaited = "a whole frame" if self._writable else "the replies to be read"
        seconds = self._service.settings.lane_timeout_s
        self._refuse(
            problem(408, "timeout", f"expected {awaited} within {seconds:g} s (SLOTWISE_LANE_TIMEOUT_S)")
        )

    def _refuse(self, found: Problem) -> None:
        self._service.metrics.slot_refused("lane", found.code)
        self._end(found)

    def _end(self, reason: Problem | None) -> None:
        """Send the reason and discard input until the peer closes.

        Closing a socket that has unread input resets the connection, and the peer could lose the reason.
        """
        if self._ended or self._transport.is_closing():
            return
        self._leave()
        self._mark_unadmitted()
        self._start_timer()
        if reason:
            self._transport.write(framed(encode(reason, MSGPACK)))
        self._read(True)
        if self._input_ended or not self._transport.can_write_eof():
            self._transport.close()
        else:
            self._transport.write_eof()

    def _leave(self) -> None:
        self._ended = True
        self._buffer.clear()
        self._stop_timer()
        if self._conversation is not None:
            self._conversation.close()
            self._conversation = None

    def _mark_unadmitted(self) -> None:
        """Over the limit the oldest is cut off, so that silent connections cannot use up the open files."""
        unadmitted = self._lane.unadmitted
        unadmitted[self] = None
        if len(unadmitted) > _MOST_UNADMITTED:
            oldest = next(iter(unadmitted))
            del unadmitted[oldest]
            oldest._transport.abort()
