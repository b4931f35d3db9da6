"""A handset's MAC (TS 38.321 5.4): it fills its blocks, reports its buffers and headroom, and asks for grants."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from slotwise_client.emulator.uplink.settings import Uplink

# The upper bounds in bytes of TS 38.321 Tables 6.1.3.1-1 and -2, by the bits of an index.
_BOUNDS = {
    5: [0, *(math.ceil(10 * 15_000 ** (step / 29) - 1e-6) for step in range(30))],
    8: [0, 10, 11, 12, *(math.ceil(10 * 8_133_836.8 ** (step / 253) - 1e-6) for step in range(4, 254))],
}
_SHORT_REPORT_BITS = 16


class BufferReport(NamedTuple):
    bits: int
    """5 in a short report, and 8 in a long one."""
    indices: list[int]
    """One for each logical channel group."""


def buffer_report(queued_bits: Sequence[float]) -> BufferReport:
    """The report is long if several groups have data."""
    bits = 8 if sum(each > 0 for each in queued_bits) > 1 else 5
    return BufferReport(bits, [bisect_left(_BOUNDS[bits], each / 8) for each in queued_bits])


def headroom_report(headroom_db: float, prbs: int) -> int:
    """The index of TS 38.133 Table 10.1.17.1-1 for a grant of `prbs`, given the headroom for one PRB."""
    left_db = headroom_db - 10 * math.log10(prbs)
    return min(max(math.floor(left_db + 33 if left_db < 22 else left_db / 2 + 44), 0), 63)


class Block(NamedTuple):
    """What a handset puts in a new transport block. The rest is padding."""

    flow_bits: list[float]
    buffers: BufferReport | None
    headroom_index: int | None


class Handset:
    """Each flow is a logical channel in a group of its own, and the first has the highest priority.

    In each uplink slot, call `begin` and then, if it has a new grant, `fill`.
    """

    def __init__(
        self, settings: Uplink, prioritised_bps: Sequence[float], slot_s: float, sr_offset: int
    ) -> None:
        self._settings, self._sr_offset = settings, sr_offset
        self._bits_a_slot = [each * slot_s for each in prioritised_bps]
        self._depth_bits = [each * settings.bucket_s for each in prioritised_bps]
        self._bucket_bits = [0.0] * len(prioritised_bps)
        self._queued_bits = [0.0] * len(prioritised_bps)
        self._has_news = False
        """Whether a regular buffer report waits for a grant."""
        self._now = self._granted_at = self._buffers_at = self._headroom_at = -1

    def begin(self, now: int, queued_bits: list[float]) -> bool:
        """See what has arrived. Return whether it would send a scheduling request, were it to have no grant.

        A chance to send one that falls outside the uplink slots is taken in the next of them.
        """
        settings, before, self._now = self._settings, self._now, now
        first = _first_with_data(queued_bits)
        unheard = now - self._granted_at >= settings.bsr_retx_slots
        outranks = first < _first_with_data(self._queued_bits)
        self._has_news = first < len(queued_bits) and (self._has_news or outranks or unheard)
        self._queued_bits = queued_bits[:]
        period, offset = settings.sr_period_slots, self._sr_offset
        return self._has_news and (now + offset) // period > (before + offset) // period

    def fill(self, block_bits: float, prbs: int, headroom_db: float) -> Block:
        now, settings, flow_bits = self._now, self._settings, self._prioritised(block_bits)
        self._queued_bits = [held - sent for held, sent in zip(self._queued_bits, flow_bits, strict=True)]
        buffers = headroom_index = None
        is_padded = block_bits - sum(flow_bits) >= _SHORT_REPORT_BITS
        if self._has_news or is_padded or now - self._buffers_at >= settings.bsr_period_slots:
            buffers, self._buffers_at = buffer_report(self._queued_bits), now
        if now - self._headroom_at >= settings.phr_period_slots:
            headroom_index, self._headroom_at = headroom_report(headroom_db, prbs), now
        self._has_news, self._granted_at = False, now
        return Block(flow_bits, buffers, headroom_index)

    def _prioritised(self, room_bits: float) -> list[float]:
        """Each channel in turn gets what its bucket holds, and then each in turn gets the rest of its queue."""
        flow_bits, elapsed = [], self._now - self._granted_at
        for place, queued in enumerate(self._queued_bits):
            bucket = min(
                self._bucket_bits[place] + elapsed * self._bits_a_slot[place], self._depth_bits[place]
            )
            flow_bits.append(min(queued, room_bits, 8.0 * math.ceil(bucket / 8)))
            self._bucket_bits[place], room_bits = bucket - flow_bits[place], room_bits - flow_bits[place]
        for place, queued in enumerate(self._queued_bits):
            total = min(queued, flow_bits[place] + room_bits)
            flow_bits[place], room_bits = total, room_bits - (total - flow_bits[place])
        return flow_bits


def _first_with_data(queued_bits: list[float]) -> int:
    return next((place for place, bits in enumerate(queued_bits) if bits > 0), len(queued_bits))
