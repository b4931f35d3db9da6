"""The flows' packet queues, and the count of packets that are delivered in time.

A flow's traffic is one stream of bits, delivered in order. An offset is a position in that stream, in bits.
"""

import math
from collections.abc import Sequence

import numpy as np

from slotwise.numeric import Bools, Floats, Ints, Records
from slotwise_client.emulator.parts import FlowClass, Offer
from slotwise_client.emulator.queue_kernels import (
    FIGURES,
    FULL_BUFFER_BITS,
    PACKET,
    QUEUE,
    dequeue,
    drop_oldest,
    enqueue,
    find_heads,
    score_packets,
)
from slotwise_client.emulator.traffic import Source

_LONGEST_DELAY_SLOTS = 2**14


class Queues:
    """A queue for each row, which one flow uses at a time.

    In each slot, call `put_back`, `fill`, `drop_frames`, `take` and `settle`, in that order.
    """

    def __init__(self, classes: Sequence[Offer], rows: int, slot_s: float, source: Source) -> None:
        self._source, self._slot_s, self._now = source, slot_s, -1
        self._by_class = np.concatenate(
            [_empty_queue(kind, each, slot_s) for kind, each in enumerate(classes)]
        )
        self._queues, self._packets = np.zeros(rows, QUEUE), np.zeros((rows, 16), PACKET)
        self.bits: Floats = np.zeros(rows)
        """The bits that wait for a grant. Bits in a HARQ process have already left the queue."""
        self._heads = np.zeros((3, rows))
        self.head: Floats = self._heads[0]
        """The offset of the oldest waiting bit, as of the last `fill`."""
        self.head_delay_s: Floats = self._heads[1]
        """The age of that bit. It is 0 for a flow with no delay budget, unless it downloads or has frames."""
        self.head_frame_bits: Floats = self._heads[2]
        """What is queued of that bit's frame. It is 0 for a flow without `whole_frames`."""
        self.discarded_bits: Floats = np.zeros(rows)
        """The bits that found the queue full or were thrown away, since the caller last set this to 0."""
        self.delays: Ints = np.zeros((len(classes), _LONGEST_DELAY_SLOTS + 1), np.int64)
        """For each class, how many delivered packets had each delay in slots. Longer ones count as the last."""
        self.figures: Floats = np.zeros((len(FIGURES), rows))
        """This slot's `FIGURES` for each row, complete after `settle`. They are 0 for a full buffer."""

    @property
    def state(self) -> Records:
        """A `QUEUE` for each row."""
        return self._queues

    def packets(self, row: int, first: int, end: int) -> Records:
        """A row's packets by their numbers. One that is both judged and done is there until the next `fill`."""
        packets: Records = self._packets[row, np.arange(first, end) % self._packets.shape[1]]
        return packets

    def renew(self, rows: Ints, kinds: Ints, scored_from: int = 0) -> None:
        """Give these rows to new flows with empty queues.

        `kinds` has the flows' classes. Their packets count in `delays` from the slot `scored_from` on.
        """
        self._source.renew(rows, kinds)
        self._queues[rows], self.bits[rows], self.discarded_bits[rows] = self._by_class[kinds], 0.0, 0.0
        self._queues["scored_from"][rows] = scored_from

    def fill(self) -> None:
        """Begin a slot by queueing the traffic that arrives in it."""
        self._now += 1
        queues, offered = self._queues, self._source.step()
        if enqueue(queues, self._packets, self.bits, offered, self._now, self.figures, self.discarded_bits):
            # The ring is full, so double it. Packet n is still at index n modulo the length.
            self._packets = np.tile(self._packets, 2)
        find_heads(queues, self._packets, self.bits, self._now, self._slot_s, self._heads)

    def drop_frames(self, rows: Ints) -> None:
        """Throw away what is queued of the oldest frame in each of these rows."""
        drop_oldest(
            self._queues, self._packets, self.bits, rows, self._now, self.figures, self.discarded_bits
        )
        find_heads(self._queues, self._packets, self.bits, self._now, self._slot_s, self._heads)

    def take(self, rows: Ints, bits: Floats) -> Bools:
        """Take bits from the heads of these rows' queues. Return which of those queues are now empty."""
        return dequeue(self._queues, self.bits, rows, bits)

    def put_back(self, row: int, offset: float, bits: float) -> None:
        """Return the bits of a block that HARQ gave up on to the head of the queue."""
        queue = self._queues[row]
        if queue["room_bits"] == FULL_BUFFER_BITS:
            return
        first, end = (queue["resend_from"], queue["resend_to"]) if queue["resend_bits"] else (offset, 0.0)
        queue["resend_from"], queue["resend_to"] = min(first, offset), max(end, offset + bits)
        queue["resend_bits"] += bits
        self.bits[row] += bits

    def settle(self, undecoded: Floats) -> None:
        """End the slot.

        `undecoded` has each row's first offset that is still in a HARQ process, or infinity.
        """
        score_packets(
            self._queues,
            self._packets,
            self.bits,
            undecoded,
            self._now,
            self._slot_s,
            self.figures,
            self.discarded_bits,
            self.delays,
        )


def _empty_queue(kind: int, offer: Offer, slot_s: float) -> Records:
    traffic, budget_s, queue = offer.traffic, offer.deadline_s, np.zeros(1, QUEUE)
    room_bits = offer.offered_bps * max(traffic.buffer_s, slot_s) if traffic.queued else FULL_BUFFER_BITS
    if traffic.kind == "download":
        queue["topped_up"], room_bits = True, 8 * traffic.held_bytes
    if isinstance(
        offer, FlowClass
    ):  # A grant gives a declared flow whole bytes, so it must hold whole bytes.
        queue["whole_bytes"], room_bits = True, 8 * math.ceil(room_bits / 8)
    queue["kind"], queue["room_bits"] = kind, room_bits
    queue["discards"], queue["whole_frames"] = traffic.discard_late, bool(offer.whole_frames)
    queue["budget_slots"] = int(min(max(budget_s / slot_s + 1e-9, 1), 1e18)) if budget_s else 0
    return queue
