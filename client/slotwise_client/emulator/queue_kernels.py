"""The compiled part of `queues.py`, and the records that it works on."""

import numpy as np

from slotwise.numeric import Bools, Floats, Ints, Record, Records, compiled, inner

FULL_BUFFER_BITS = 1e15
"""The size of a queue that never runs empty."""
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
QUEUE = np.dtype(
    [
        ("room_bits", float),
        ("budget_slots", np.int64),  # The delay budget, or 0 if there is none.
        ("discards", bool),
        ("topped_up", bool),  # It is offered whatever fills it.
        ("end", float),  # The offset just after the last bit that arrived.
        ("resend_bits", float),  # How many of the queued bits came back from HARQ.
        ("resend_from", float),  # The offset of the first of those bits.
        ("packets", np.int64),  # The number of packets that have arrived.
        ("judged", np.int64),  # The number whose deadline has been checked.
        ("done", np.int64),  # The number that were delivered or discarded.
    ],
    align=True,
)
PACKET = np.dtype([("slot", np.int64), ("end", float), ("whole", bool)], align=True)


@compiled
def enqueue(
    queues: Records, packets: Records, bits: Floats, offered: Floats, now: int, figures: Floats
) -> bool:
    """Queue each row's `offered` bits as one packet. Return whether any row's ring of packets is now full.

    A packet that does not fit whole in its queue counts as late at once.
    """
    full = False
    figures.fill(0.0)
    for row in range(len(queues)):
        queue, held = queues[row], bits[row]
        if queue["topped_up"]:
            offered[row] = max(queue["room_bits"] - held, 0.0)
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


@inner
def _head(queue: Record, bits: float) -> float:
    """The offset of the next bit to send, in a queue that holds `bits`."""
    return float(queue["resend_from"] if queue["resend_bits"] else queue["end"] - bits)


@compiled
def find_heads(
    queues: Records, packets: Records, bits: Floats, now: int, slot_s: float, head: Floats, delay_s: Floats
) -> None:
    for row in range(len(queues)):
        queue = queues[row]
        head[row], delay_s[row] = _head(queue, bits[row]), 0.0
        if queue["budget_slots"] or queue["topped_up"]:
            for number in range(queue["done"], queue["packets"]):
                packet = packets[row, number % packets.shape[1]]
                if packet["end"] > head[row] + _ROUNDING_BITS:
                    delay_s[row] = (now - packet["slot"]) * slot_s
                    break


@compiled
def dequeue(queues: Records, bits: Floats, rows: Ints, taken: Floats) -> Bools:
    empty = np.empty(len(rows), np.bool_)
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
def score_packets(
    queues: Records,
    packets: Records,
    bits: Floats,
    undecoded: Floats,
    now: int,
    slot_s: float,
    figures: Floats,
) -> None:
    """Count the packets that were delivered or fell due in this slot, and discard
    late ones where that is set.

    A packet arrives at the start of its slot, and is delivered at the end of the slot that completes it.
    """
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


@inner
def _discard(queue: Record, bits: float, offset: float) -> float:
    """Throw away the bits that are queued before `offset`. Return the number of bits that are left."""
    fresh, after = bits - queue["resend_bits"], queue["end"] - offset
    queue["resend_bits"] = min(queue["resend_bits"], max(after - fresh, 0.0))
    queue["resend_from"] = offset
    return float(min(fresh, after) + queue["resend_bits"])
