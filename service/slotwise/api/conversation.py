"""One connection's slots to one cell, whether over the stream or the lane: a reply for each frame."""

from collections.abc import Coroutine
from typing import Any, Literal, Self

from slotwise.api.problems import problem_of
from slotwise.api.reading import MOST_INLINE_BYTES, slot_report
from slotwise.cells.report import Report
from slotwise.errors import Overloaded, Unavailable
from slotwise.runtime.service import Service
from slotwise.wire.codec import JSON, MSGPACK, encode, encode_outcome, read_report, slot_number
from slotwise.wire.lane import SlotProblem

Transport = Literal["stream", "lane"]


class Conversation:
    """It counts towards `max_streams` from `open` to `close`."""

    def __init__(self, service: Service, cell_id: str, transport: Transport) -> None:
        self._service, self._cell_id, self._transport = service, cell_id, transport
        self._held = False

    @classmethod
    async def open(cls, service: Service, cell_id: str, transport: Transport) -> Self:
        await service.cells.get(cell_id)
        if service.streams >= service.limits.max_streams:
            raise Overloaded(f"{service.streams} streams and lanes are open already (SLOTWISE_MAX_STREAMS)")
        service.streams += 1
        return cls(service, cell_id, transport)

    def close(self) -> None:
        self._service.streams -= 1

    def check_still_here(self) -> None:
        """A connection must not take its cell back from the replica that it has moved to."""
        service = self._service
        if self._held and service.store.shared and self._cell_id not in service.cells.live:
            raise Unavailable(
                f"the cell has left this replica; open the {self._transport} again", "cell_moved"
            )

    def answer(self, data: bytes | str) -> bytes | Coroutine[Any, Any, bytes]:
        """The encoded allocation or problem, or a coroutine for it if the slot has to wait.

        A frame of bytes is MessagePack, and a frame of text is JSON.
        """
        service, media_type = self._service, MSGPACK if isinstance(data, bytes) else JSON
        if len(data) > MOST_INLINE_BYTES:
            return self._answer_later(data, media_type, None)
        try:
            report = read_report(data, media_type, service.limits)
            outcome = service.slot_at_once(self._cell_id, report)
            if outcome is None:
                return self._answer_later(data, media_type, report)
            self._held = True
            return encode_outcome(outcome, media_type)
        except Exception as error:
            return self._refusal(error, slot_number(data, media_type), media_type)

    async def _answer_later(self, data: bytes | str, media_type: str, report: Report | None) -> bytes:
        try:
            report = report or await slot_report(self._service, data, media_type, self._cell_id)
            outcome = await self._service.serve_slot(self._cell_id, report)
            self._held = True
            return encode_outcome(outcome, media_type)
        except Exception as error:
            return self._refusal(error, report.number if report else None, media_type)

    def _refusal(self, error: Exception, slot: int | None, media_type: str) -> bytes:
        found = problem_of(error)
        self._service.metrics.slot_refused(self._transport, found.code)
        return encode(SlotProblem(**dict(found), slot=slot), media_type)
