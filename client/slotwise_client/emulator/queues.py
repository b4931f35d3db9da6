"""Where each user's packets wait, and whether they are delivered in time.

A user's traffic is one stream of bits, delivered in order. A place is a count of bits along that stream.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slotwise.numeric import Bools, Floats, Ints, Records, compiled
from slotwise_client.emulator.parts import UserClass
from slotwise_client.emulator.traffic import FULL_BUFFER_BITS, Sources

FIGURES = (
    "offered_bits",
    "lost_bits",
    "queued_bits",
    "due_packets",
    "late_packets",
    "packets",
    "packet_delay_s",
)
"""The rows of `Queues.figures`."""
_OFFERED, _LOST, _QUEUED, DUE, LATE, _DELIVERED, _DELAY = range(len(FIGURES))
_ROUNDING_BITS = 1e-3
_QUEUE = np.dtype(
    [
        ("room_bits", float),
        ("budget_slots", np.int64),  # 0 for none.
        ("discards", bool),
        ("end", float),  # The place after the last bit that came.
        ("resend_bits", float),  # Of the queued bits, those that came back from HARQ.
        ("resend_from", float),
        ("packets", np.int64),  # The number that came, that were judged by their deadline, and that left.
        ("judged", np.int64),
        ("done", np.int64),
    ],
    align=True,
)
_PACKET = np.dtype([("slot", np.int64), ("end", float), ("whole", bool)], align=True)


class Queues:
    """A queue for each row of the channel. Each slot: `fill`, then `take` and `put_back`, then `settle`."""

    def __init__(
        self, classes: Sequence[UserClass], rows: int, slot_s: float, rng: np.random.Generator
    ) -> None:
        self._sources, self._slot_s, self._now = Sources(classes, rows, slot_s, rng), slot_s, -1
        self._by_class = np.array([_empty_queue(each, slot_s) for each in classes], _QUEUE)
        self._queues, self._packets = np.zeros(rows, _QUEUE), np.zeros((rows, 16), _PACKET)
        self.bits: Floats = np.zeros(rows)
        """Waiting for a grant: bits in a HARQ process have left."""
        self.head: Floats = np.zeros(rows)
        """The place of the oldest of them after `fill`."""
        self.head_delay_s: Floats = np.zeros(rows)
        """Its age, for users with a delay budget."""
        self.figures: Floats = np.zeros((len(FIGURES), rows))
        """Of this slot, complete after `settle`. 0 for a full buffer."""

    def renew(self, rows: Ints, kinds: Ints) -> None:
        """New users of these classes take these rows."""
        self._sources.renew(rows, kinds)
        self._queues[rows], self.bits[rows] = self._by_class[kinds], 0.0

    def fill(self) -> None:
        """Begin a slot with its traffic."""
        self._now += 1
        queues, offered = self._queues, self._sources.step()
        if _admit(queues, self._packets, self.bits, offered, self._now, self.figures):
            self._packets = np.tile(self._packets, 2)  # Packet n is still at n modulo the length.
        _find_heads(queues, self._packets, self.bits, self._now, self._slot_s, self.head, self.head_delay_s)

    def take(self, rows: Ints, bits: Floats) -> Bools:
        """Take bits from the heads of these queues. Says which are now empty."""
        return _take(self._queues, self.bits, rows, bits)

    def put_back(self, row: int, place: float, bits: float) -> None:
        """Bits that HARQ gave up on are the next to be sent."""
        queue = self._queues[row]
        if queue["room_bits"] == FULL_BUFFER_BITS:
            return
        queue["resend_from"] = min(place, queue["resend_from"]) if queue["resend_bits"] else place
        queue["resend_bits"] += bits
        self.bits[row] += bits

    def settle(self, undecoded: Floats) -> None:
        """End the slot. `undecoded` is each row's first place that is still in a HARQ process, or infinity."""
        _settle(self._queues, self._packets, self.bits, undecoded, self._now, self._slot_s, self.figures)


def _empty_queue(user_class: UserClass, slot_s: float) -> tuple[float, ...]:
    traffic, budget_s = user_class.traffic, user_class.deadline_s
    room_bits = user_class.offered_bps * max(traffic.buffer_s, slot_s) if traffic.queued else FULL_BUFFER_BITS
    budget_slots = int(min(max(budget_s / slot_s + 1e-9, 1), 1e18)) if budget_s else 0
    return room_bits, budget_slots, traffic.discard_late, 0, 0, 0, 0, 0, 0


@compiled
def _admit(
    queues: Records, packets: Records, bits: Floats, offered: Floats, now: int, figures: Floats
) -> bool:
    """Says whether a ring of packets is full. A packet that does not fit whole is late at once."""
    full = False
    figures[:] = 0
    for row in range(len(queues)):
        queue, held = queues[row], bits[row]
        bits[row] = max(min(held + offered[row], queue["room_bits"]), held)
        if not 0 < offered[row] < FULL_BUFFER_BITS:
            continue
        figures[_OFFERED, row], figures[_LOST, row] = offered[row], held + offered[row] - bits[row]
        whole = figures[_LOST, row] <= _ROUNDING_BITS
        if queue["budget_slots"] and not whole:
            figures[DUE, row] = figures[LATE, row] = 1
        if bits[row] > held:
            queue["end"] += bits[row] - held
            packet = packets[row, queue["packets"] % packets.shape[1]]
            packet["slot"], packet["end"], packet["whole"] = now, queue["end"], whole
            queue["packets"] += 1
            full |= queue["packets"] - min(queue["judged"], queue["done"]) == packets.shape[1]
    return full


@compiled
def _head(queue: Any, bits: float) -> float:
    return float(queue["resend_from"] if queue["resend_bits"] else queue["end"] - bits)


@compiled
def _find_heads(
    queues: Records, packets: Records, bits: Floats, now: int, slot_s: float, head: Floats, delay_s: Floats
) -> None:
    for row in range(len(queues)):
        queue = queues[row]
        head[row], delay_s[row] = _head(queue, bits[row]), 0.0
        if queue["budget_slots"]:
            for number in range(queue["done"], queue["packets"]):
                packet = packets[row, number % packets.shape[1]]
                if packet["end"] > head[row] + _ROUNDING_BITS:
                    delay_s[row] = (now - packet["slot"]) * slot_s
                    break


@compiled
def _take(queues: Records, bits: Floats, rows: Ints, taken: Floats) -> Bools:
    empty = np.zeros(len(rows), np.bool_)
    for column in range(len(rows)):
        row = rows[column]
        left = bits[row] - taken[column]
        empty[column] = left <= bits[row] * 1e-9
        bits[row] = 0.0 if empty[column] else left
        resend_bits = min(queues[row]["resend_bits"] - taken[column], bits[row])
        queues[row]["resend_bits"] = resend_bits if resend_bits > _ROUNDING_BITS else 0.0
        queues[row]["resend_from"] += taken[column]
    return empty


@compiled
def _settle(
    queues: Records,
    packets: Records,
    bits: Floats,
    undecoded: Floats,
    now: int,
    slot_s: float,
    figures: Floats,
) -> None:
    """A packet comes at the start of its slot, and is delivered at the end of the one that completes it."""
    for row in range(len(queues)):
        queue = queues[row]
        if queue["room_bits"] == FULL_BUFFER_BITS:
            continue
        delivered = min(_head(queue, bits[row]), undecoded[row]) + _ROUNDING_BITS
        while queue["done"] < queue["packets"]:
            packet = packets[row, queue["done"] % packets.shape[1]]
            if packet["end"] > delivered:
                break
            figures[_DELIVERED, row] += packet["whole"]
            figures[_DELAY, row] += packet["whole"] * (now + 1 - packet["slot"]) * slot_s
            queue["done"] += 1
        while queue["judged"] < queue["packets"]:
            packet = packets[row, queue["judged"] % packets.shape[1]]
            if now + 1 - packet["slot"] < queue["budget_slots"]:
                break
            if queue["budget_slots"] and packet["whole"]:
                figures[DUE, row] += 1
                figures[LATE, row] += queue["judged"] >= queue["done"]
            if queue["discards"] and packet["end"] > _head(queue, bits[row]) + _ROUNDING_BITS:
                bits[row], packet["whole"] = _discard(queue, bits[row], packet["end"]), False
            queue["judged"] += 1
        figures[_QUEUED, row] = bits[row]


@compiled
def _discard(queue: Any, bits: float, place: float) -> float:
    """Throw away what is queued before `place`. Gives the bits that are left."""
    fresh, after = bits - queue["resend_bits"], queue["end"] - place
    queue["resend_bits"] = min(queue["resend_bits"], max(after - fresh, 0.0))
    queue["resend_from"] = place
    return float(min(fresh, after) + queue["resend_bits"])
