"""One cell's slots by the express way."""

import struct
from collections.abc import Callable
from functools import cached_property
from time import perf_counter
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from slotwise import allocation
from slotwise.cells.boxes import Box, borrowed, bound, boxed
from slotwise.cells.fused import is_as_before, play
from slotwise.cells.report import MOST_KEPT_ENTRIES, SAMPLE_SLOTS, Outcome, Report, microseconds_since
from slotwise.cells.shortcut import InOneCall
from slotwise.cells.state import State
from slotwise.errors import PolicyFailed
from slotwise.numeric import Floats, Ints, compiled, inner
from slotwise.policies.adaptive.policy import reasons_of
from slotwise.radio.channel import subband_columns
from slotwise.wire.codec import MSGPACK, decode, read_report
from slotwise.wire.express.checks import Air, sinr_of, told_by
from slotwise.wire.express.cursor import texts_of
from slotwise.wire.express.reading import read_frame
from slotwise.wire.express.writing import write_reply
from slotwise.wire.limits import Limits
from slotwise.wire.slots import Allocation

_MOST_BYTES = 2**19
_put_float = struct.Struct(">d").pack_into
_PARKED = msgspec.msgpack.encode("parked")


class _Exchange(Struct, gc=False):
    """A cell's `Latest`, kept as it went over the wire."""

    frame: bytes
    reply: bytes

    @property
    def report(self) -> Report:
        return read_report(self.frame, MSGPACK, Limits(max_users=MOST_KEPT_ENTRIES))

    @property
    def outcome(self) -> Outcome:
        reply = Allocation.parse(decode(self.reply, MSGPACK))
        found = allocation.Allocation(
            reply.owner, reply.power_w, reply.rate_bps, reply.utility, reply.power_price
        )
        return Outcome(
            reply.slot, reply.users, found, reply.grants, reply.policy, reply.solve_us, reply.parked or {}
        )


class Express:
    """For a cell as it is set up now: that is, while its `shortcut` is this one's."""

    def __init__(self, cell: State, most_users: int) -> None:
        self._cell, self.shortcut = cell, cell.shortcut
        self._box: Box | None = None
        self._parked = b"", b""
        carrier, shortcut = cell.config.carrier, cell.shortcut
        small = 0 < len(cell.users) <= min(most_users, MOST_KEPT_ENTRIES // carrier.subcarriers)
        if isinstance(shortcut, InOneCall) and small:
            link, self._ids = carrier.model, list(cell.users)
            self._air = Air(
                shortcut.band,
                shortcut.takes_singles,
                1 / carrier.gap,
                link.cqi_sinr,
                0,
                np.empty((0, 0), np.uint32),
                np.array(carrier.unit_of_prb if "reserved_prbs" in link.takes else [], np.int64),
            )
            levels = texts_of(link.levels.modulation), np.array(link.levels.code_rate, float)
            self._rest = shortcut.held, texts_of(self._ids), levels, shortcut.ladder, shortcut.bps_per_nat
            self._box = boxed((tuple(self._air), *self._rest))

    def answer(self, frame: bytes) -> bytes | None:
        """The reply, with the slot booked; or None, with nothing changed."""
        cell, started = self._cell, perf_counter()
        if self._box is None or cell.last_slot is None or cell.unsettled or not 0 < len(frame) <= _MOST_BYTES:
            return None
        try:
            subbands, found = self._answer(
                frame, self._box, cell.power_price or 0.0, cell.last_slot, cell.first_slot, self._parked[0]
            )
        except PolicyFailed:
            return None
        if found is None:
            self._expect(subbands)
            return None
        cell.last_slot, sample, cell.rate_margin, cell.power_price, written, solve_at, parked = found
        if sample is not None:
            cell.channel_sample = sample
        _put_float(written, solve_at, microseconds_since(started))
        if parked is not None:
            self._parked = (before := parked.tobytes()), self._parked_field(before)
        reply: bytes = written.tobytes() + self._parked[1]
        cell.latest = _Exchange(frame, reply)
        return reply

    @cached_property
    def _answer(self) -> Callable[..., Any]:
        return bound(_answer, b"", self._box, 0.0, 0, 0, b"")

    def _parked_field(self, parked: bytes) -> bytes:
        reasons = {self._ids[column]: why for column, why in reasons_of(parked).items()}
        return _PARKED + msgspec.msgpack.encode(reasons) if reasons else b""

    def _expect(self, subbands: int) -> None:
        """The next report is likely to have as many subbands as this one."""
        if subbands in (0, self._air.subbands):
            return
        if (columns := subband_columns(self._cell.config.carrier, subbands)) is not None:
            self._air = self._air._replace(subbands=subbands, subband_columns=columns)
            self._box = boxed((tuple(self._air), *self._rest))


@compiled
def _answer(
    data: bytes, box: Box, power_price: float, last_slot: int, first_slot: int, before: bytes
) -> tuple[int, Any]:
    """The number of subbands in a CQI report, and what came of the slot if it was scheduled."""
    air, held, ids, levels, ladder, bps_per_nat = borrowed(box.value)
    frame, result = read_frame(np.frombuffer(data, np.uint8), ids), None
    if not frame.is_read:
        return 0, result
    fits, told = told_by(frame, Air(*air), held[0], last_slot, first_slot)
    played = play(held, told, ladder, bps_per_nat, power_price) if fits else None
    if played is not None:
        found, served, margin, parked = played
        _to_columns(parked, frame.columns)
        more, sample = len(parked) > 0, None
        written, solve_at = write_reply(frame.number, frame.columns, found, served, ids, levels, more)
        if frame.number // SAMPLE_SLOTS > last_slot // SAMPLE_SLOTS:
            sample = told[1] if len(told[1]) else sinr_of(frame, Air(*air))[0]
        news = None if is_as_before(parked, before) else parked
        result = frame.number, sample, margin, found[4], written, solve_at, news
    return frame.channel.columns * frame.is_cqi, result


@inner
def _to_columns(parked: Floats, columns: Ints) -> None:
    for place in range(len(parked)):
        parked[place, 0] = columns[int(parked[place, 0])]
