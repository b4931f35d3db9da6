"""The users' packet queues, and the count of packets that are delivered in time.

A user's traffic is one stream of bits, delivered in order. An offset is a position in that stream, in bits.
"""

from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints
from slotwise_client.emulator.parts import UserClass
from slotwise_client.emulator.queue_kernels import (
    FIGURES,
    FULL_BUFFER_BITS,
    PACKET,
    QUEUE,
    dequeue,
    enqueue,
    find_heads,
    score_packets,
)
from slotwise_client.emulator.traffic import Sources


class Queues:
    """A queue for each row of the channel.

    In each slot, call `fill`, then `take` and `put_back`, then `settle`.
    """

    def __init__(
        self, classes: Sequence[UserClass], rows: int, slot_s: float, rng: np.random.Generator
    ) -> None:
        self._sources, self._slot_s, self._now = Sources(classes, rows, slot_s, rng), slot_s, -1
        self._by_class = np.array([_empty_queue(each, slot_s) for each in classes], QUEUE)
        self._queues, self._packets = np.zeros(rows, QUEUE), np.zeros((rows, 16), PACKET)
        self.bits: Floats = np.zeros(rows)
        """The bits that wait for a grant. Bits in a HARQ process have already left the queue."""
        self.head: Floats = np.zeros(rows)
        """The offset of the oldest waiting bit, as of the last `fill`."""
        self.head_delay_s: Floats = np.zeros(rows)
        """The age of the oldest waiting bit. It is 0 for a user with no delay budget, unless it downloads."""
        self.figures: Floats = np.zeros((len(FIGURES), rows))
        """This slot's `FIGURES` for each row, complete after `settle`. They are 0 for a full buffer."""

    def renew(self, rows: Ints, kinds: Ints) -> None:
        """Give these rows to new users with empty queues. `kinds` has the users' classes."""
        self._sources.renew(rows, kinds)
        self._queues[rows], self.bits[rows] = self._by_class[kinds], 0.0

    def fill(self) -> None:
        """Begin a slot by queueing the traffic that arrives in it."""
        self._now += 1
        queues, offered = self._queues, self._sources.step()
        if enqueue(queues, self._packets, self.bits, offered, self._now, self.figures):
            # The ring is full, so double it. Packet n is still at index n modulo the length.
            self._packets = np.tile(self._packets, 2)
        find_heads(queues, self._packets, self.bits, self._now, self._slot_s, self.head, self.head_delay_s)

    def take(self, rows: Ints, bits: Floats) -> Bools:
        """Take bits from the heads of these rows' queues. Return which of those queues are now empty."""
        return dequeue(self._queues, self.bits, rows, bits)

    def put_back(self, row: int, offset: float, bits: float) -> None:
        """Return the bits of a block that HARQ gave up on to the head of the queue."""
        queue = self._queues[row]
        if queue["room_bits"] == FULL_BUFFER_BITS:
            return
        queue["resend_from"] = min(offset, queue["resend_from"]) if queue["resend_bits"] else offset
        queue["resend_bits"] += bits
        self.bits[row] += bits

    def settle(self, undecoded: Floats) -> None:
        """End the slot.

        `undecoded` has each row's first offset that is still in a HARQ process, or infinity.
        """
        score_packets(
            self._queues, self._packets, self.bits, undecoded, self._now, self._slot_s, self.figures
        )


def _empty_queue(user_class: UserClass, slot_s: float) -> tuple[float, ...]:
    traffic, budget_s = user_class.traffic, user_class.deadline_s
    room_bits = user_class.offered_bps * max(traffic.buffer_s, slot_s) if traffic.queued else FULL_BUFFER_BITS
    if topped_up := traffic.kind == "download":
        room_bits = 8 * traffic.held_bytes
    budget_slots = int(min(max(budget_s / slot_s + 1e-9, 1), 1e18)) if budget_s else 0
    return room_bits, budget_slots, traffic.discard_late, topped_up, 0, 0, 0, 0, 0, 0
