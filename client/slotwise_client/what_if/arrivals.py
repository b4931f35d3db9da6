"""Working out a flow's traffic from the queues that were reported and the grants that they got.

The recorded queues are the old policy's doing, so another policy cannot be given them: it would serve the same bytes
again and again. What does not depend on the policy is what arrived:

    arrived = backlog − (the last backlog − what was granted of it) + what was discarded since
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise.numeric import Floats, Ints
from slotwise_client.emulator.queue_kernels import FULL_BUFFER_BITS
from slotwise_client.emulator.roster import Roster

_FULL_BUFFER_BYTES = 1e12
_HELD = 0.9  # A queue that is full again after this share of its grants is a download's.
_LONGEST_BUFFER_S = 3600


class Arrivals(NamedTuple):
    slots: Ints
    bits: Floats
    full_buffer: bool = False
    held_bytes: float = 0.0
    """For a queue that is topped up to one size, as a download's is."""
    discarded: bool = False
    longest_wait_s: float = 0.0
    most_bytes: float = 0.0


def arrivals_of(queues: Floats, slot_s: float, is_uplink: bool) -> Arrivals:
    """`queues` has a row for each of `QUEUE_FIELDS`, and a column for each slot that named the flow."""
    slots, backlog, head_delay_s, discarded, granted = queues
    is_counted, nothing = backlog < _FULL_BUFFER_BYTES, (np.zeros(0, np.int64), np.zeros(0))
    if 2 * is_counted.sum() < len(slots):
        return Arrivals(*nothing, full_buffer=True)
    if not len(slots):
        return Arrivals(*nothing)
    slots, backlog, head_delay_s, discarded, granted = queues[:, is_counted]
    if not (discarded > 0).any() and (held_bytes := _held_bytes(backlog, granted)):
        return Arrivals(*nothing, held_bytes=held_bytes)
    left = np.append(0.0, backlog[:-1] - granted[:-1])
    change = backlog - left + np.nan_to_num(discarded)
    if is_uplink:  # A report that was rounded up is corrected by a later one.
        change = np.diff(np.minimum.accumulate(change.cumsum()[::-1])[::-1].clip(0), prepend=0.0)
    # What came to an empty queue came when its age says, which may be in a slot that was not scheduled.
    age = np.where(left < 0.5, np.nan_to_num(head_delay_s) / slot_s, 0).round()
    when = np.maximum(slots - age, np.append(slots[0], slots[:-1] + 1)).astype(np.int64)
    rounding = 1e-6 * backlog + 1e-3
    return Arrivals(
        when[change > rounding],
        8 * change[change > rounding],
        discarded=bool((discarded > rounding).any() or (change < -1 - rounding).any()),
        longest_wait_s=float(np.nan_to_num(head_delay_s).max()),
        most_bytes=float(backlog.max()),
    )


def _held_bytes(backlog: Floats, granted: Floats) -> float:
    """The size to which a queue returns after the grants that do not drain it, or 0 if there is none."""
    after = backlog[1:][((granted > 0) & (granted < backlog - 1))[:-1]]
    if len(after) <= max(2, np.count_nonzero(granted) / 2):
        return 0.0
    return float(np.median(after)) if np.mean(np.abs(after - np.median(after)) < 1) >= _HELD else 0.0


def kind_of(flow: Arrivals) -> tuple[bool, float]:
    """Flows must have this in common to be in one class."""
    return flow.full_buffer, flow.held_bytes


def traffic_of(flows: list[Arrivals], budget_s: float | None, seconds: float) -> dict[str, Any]:
    """The `traffic` table of a class whose flows are of one kind, and lasted that long in all.

    Its rate only describes them, since `RecordedTraffic` gives the packets. Discards are taken to be at the
    deadline if nothing waited much beyond it, and else to come from a full buffer.
    """
    if flows[0].full_buffer:
        return {}
    if flows[0].held_bytes:
        return {"kind": "download", "held_bytes": min(max(flows[0].held_bytes, 1.0), 1e9)}
    rate_bps = min(max(sum(float(each.bits.sum()) for each in flows) / seconds, 1.0), 1e12)
    traffic = {"kind": "bursts", "rate_bps": rate_bps, "buffer_s": _LONGEST_BUFFER_S}
    if not any(each.discarded for each in flows):
        return traffic
    if budget_s and max(each.longest_wait_s for each in flows) <= 1.1 * budget_s:
        return traffic | {"discard_late": True}
    most_bits = 8 * max(1.0, *(each.most_bytes for each in flows))
    return traffic | {"buffer_s": min(most_bits / rate_bps, _LONGEST_BUFFER_S)}


class RecordedTraffic:
    """A source for the emulator's `Queues`. `flows` are in the order of the roster's `all_flows`."""

    def __init__(self, flows: list[Arrivals], roster: Roster) -> None:
        rows = roster.all_flows.rows
        slots = np.concatenate([each.slots for each in flows])
        order = np.argsort(slots, kind="stable")
        self._slots, self._bits = slots[order], np.concatenate([each.bits for each in flows])[order]
        self._rows = rows.repeat([len(each.slots) for each in flows])[order]
        self._full_by_kind = np.zeros(roster.all_flows.kinds.max() + 1)
        self._full_by_kind[roster.all_flows.kinds] = [FULL_BUFFER_BITS * each.full_buffer for each in flows]
        self._steady, self._now = np.zeros(roster.queue_rows), 0

    def renew(self, rows: Ints, kinds: Ints) -> None:
        self._steady[rows] = self._full_by_kind[kinds]

    def step(self) -> Floats:
        now = slice(*self._slots.searchsorted([self._now, self._now + 1]))
        offered, self._now = self._steady.copy(), self._now + 1
        offered[self._rows[now]] = self._bits[now]
        return offered
