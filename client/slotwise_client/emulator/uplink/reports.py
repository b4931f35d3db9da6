"""What the base station knows of a handset: its decoded reports and requests, less the grants made since."""

import math
from functools import cache
from typing import TypeVar

from slotwise.radio import backlog_from_bsr, headroom_from_phr
from slotwise_client.emulator.uplink.handset import Block, BufferReport

_T = TypeVar("_T")
_OPEN_INDEX = {5: 31, 8: 254}


class Reported:
    """A report counts from when its block is decoded, and is passed over if a later one has come first."""

    def __init__(self, flows: int, sr_bytes: int, headroom_index: int) -> None:
        """`headroom_index` is from random access, and is for one PRB."""
        self.headroom_db = _headroom_db(headroom_index, 1)
        self._sr_bytes = sr_bytes
        self._granted_bytes = [0.0] * flows
        """The sum of each flow's grants so far."""
        self._drained_at = [0.0] * flows
        """What that sum will be once the last report's bytes are all granted."""
        self._least_bytes = [0.0] * flows
        """A report's last index has no bound, so grants do not count it down."""
        self._requested_from = math.inf
        """The first slot that can answer a scheduling request sent since the last grant."""
        self._buffers: dict[int, tuple[BufferReport, list[float]]] = {}
        self._headrooms: dict[int, float] = {}

    def backlog_bytes(self, now: int) -> list[float]:
        """A scheduling request does not say who has data, so its bytes go to the first flow."""
        figures = zip(self._drained_at, self._granted_bytes, self._least_bytes, strict=True)
        backlog = [max(drained_at - granted, least) for drained_at, granted, least in figures]
        if self._requested_from <= now:
            backlog[0] = max(backlog[0], self._sr_bytes)
        return backlog

    def request(self, known_slot: int) -> None:
        self._requested_from = min(self._requested_from, known_slot)

    def grant(self, slot: int, forecast_bytes: list[float], prbs: int, block: Block) -> None:
        """Count a grant, and put its block's reports aside until it is decoded."""
        self._granted_bytes = [sum(pair) for pair in zip(self._granted_bytes, forecast_bytes, strict=True)]
        self._requested_from = math.inf
        if block.buffers is not None:
            self._buffers[slot] = block.buffers, self._granted_bytes
        if block.headroom_index is not None:
            self._headrooms[slot] = _headroom_db(block.headroom_index, prbs)

    def decode(self, slot: int) -> None:
        """Read the block that was first sent in this slot."""
        if slot in self._headrooms:
            self.headroom_db = _take(self._headrooms, slot)
        if slot in self._buffers:
            (bits, indices), granted_bytes = _take(self._buffers, slot)
            for place, index in enumerate(indices):
                self._drained_at[place] = granted_bytes[place] + _bound_bytes(index, bits)
                self._least_bytes[place] = _bound_bytes(index, bits) if index == _OPEN_INDEX[bits] else 0.0


def _take(by_slot: dict[int, _T], slot: int) -> _T:
    """Remove this slot's report and all older ones."""
    for older in [each for each in by_slot if each < slot]:
        del by_slot[older]
    return by_slot.pop(slot)


@cache
def _bound_bytes(index: int, bits: int) -> float:
    return float(backlog_from_bsr(index, bits=bits))


@cache
def _headroom_db(index: int, prbs: int) -> float:
    return float(headroom_from_phr(index, prbs=prbs))
