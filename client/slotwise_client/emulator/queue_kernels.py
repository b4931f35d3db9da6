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
OFFERED, _LOST, _QUEUED, DUE, LATE, _DELIVERED, _DELAY = range(len(FIGURES))
_ROUNDING_BITS = 1e-3
QUEUE = np.dtype(
    [
        ("kind", np.int64),  # Its row of `Queues.delays`.
        ("room_bits", float),
        ("budget_slots", np.int64),  # The delay budget, or 0 if there is none.
        ("scored_from", np.int64),  # The first slot in which its flow is scored.
        ("discards", bool),
        ("whole_frames", bool),
        ("topped_up", bool),  # It is offered whatever fills it.
        ("whole_bytes", bool),
        ("odd_bits", float),  # With `whole_bytes`: the part of a byte that waits for the next packet.
        ("end", float),  # The offset just after the last bit that arrived.
        ("resend_bits", float),  # How many of the queued bits came back from HARQ.
        ("resend_from", float),  # The offset of the first of those bits.
        ("resend_to", float),  # The offset just after the last of them.
        ("packets", np.int64),  # The number of packets that have arrived.
        ("judged", np.int64),  # The number whose deadline has been checked.
        ("done", np.int64),  # The number that were delivered or discarded.
    ],
    align=True,
)
NEVER = -1
OUTCOME: list[tuple[str, type]] = [
    ("bits", float),  # As it was offered.
    ("lost_bits", float),  # Those that did not fit in the queue.
    ("delivered", np.int32),  # The slot in which it was delivered whole, or `NEVER`.
    ("due", np.int32),  # The slot in which it was judged on time or late, or `NEVER`.
    ("late", bool),
    ("discarded", bool),
]
"""The fields of a packet that say what became of it."""
PACKET = np.dtype([("slot", np.int64), ("end", float), ("whole", bool), *OUTCOME], align=True)


@compiled
def enqueue(
    queues: Records,
    packets: Records,
    bits: Floats,
    offered: Floats,
    now: int,
    figures: Floats,
    discarded: Floats,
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
        elif queue["whole_bytes"] and offered[row]:
            arrived = offered[row] + queue["odd_bits"]
            queue["odd_bits"] = arrived % 8
            offered[row] = arrived - queue["odd_bits"]
        bits[row] = max(min(held + offered[row], queue["room_bits"]), held)
        if not 0 < offered[row] < FULL_BUFFER_BITS:
            continue
        figures[OFFERED, row], figures[_LOST, row] = offered[row], held + offered[row] - bits[row]
        whole = figures[_LOST, row] <= _ROUNDING_BITS
        if not whole:
            discarded[row] += figures[_LOST, row]
            figures[DUE, row] = figures[LATE, row] = queue["budget_slots"] > 0
        if bits[row] > held:
            queue["end"] += bits[row] - held
            packet = packets[row, queue["packets"] % packets.shape[1]]
            packet["slot"], packet["end"], packet["whole"] = now, queue["end"], whole
            packet["bits"], packet["lost_bits"] = offered[row], 0.0 if whole else figures[_LOST, row]
            packet["due"], packet["late"] = now if figures[DUE, row] else NEVER, not whole
            packet["delivered"], packet["discarded"] = NEVER, False
            queue["packets"] += 1
            full |= queue["packets"] - min(queue["judged"], queue["done"]) == packets.shape[1]
    return full


@inner
def _head(queue: Record, bits: float) -> float:
    """The offset of the next bit to send, in a queue that holds `bits`."""
    return float(queue["resend_from"] if queue["resend_bits"] else queue["end"] - bits)


@compiled
def find_heads(
    queues: Records, packets: Records, bits: Floats, now: int, slot_s: float, heads: Floats
) -> None:
    """Fill the rows of `heads`: the next bit's offset, and the oldest waiting packet's age and queued bits."""
    heads.fill(0.0)
    for row in range(len(queues)):
        queue = queues[row]
        heads[0, row] = _head(queue, bits[row])
        if queue["budget_slots"] or queue["topped_up"] or queue["whole_frames"]:
            number = _oldest(queue, packets[row], bits[row])
            if number < queue["packets"]:
                packet = packets[row, number % packets.shape[1]]
                heads[1, row] = (now - packet["slot"]) * slot_s
                if queue["whole_frames"]:
                    heads[2, row] = max(bits[row] - sum(_after(queue, bits[row], packet["end"])), 0.0)


@inner
def _oldest(queue: Record, packets: Records, bits: float) -> int:
    """The number of the oldest packet that has bits in the queue, or else of the next to arrive."""
    number, sent = int(queue["done"]), _head(queue, bits) + _ROUNDING_BITS
    while number < queue["packets"] and packets[number % len(packets)]["end"] <= sent:
        number += 1
    return number


@compiled
def drop_oldest(
    queues: Records, packets: Records, bits: Floats, rows: Ints, now: int, figures: Floats, discarded: Floats
) -> None:
    """Throw away the oldest waiting packet of each of these rows. With a delay budget, it is late at once."""
    for row in rows:
        queue = queues[row]
        number = _oldest(queue, packets[row], bits[row])
        if number < queue["packets"]:
            packet = packets[row, number % packets.shape[1]]
            if queue["budget_slots"] and packet["whole"] and number >= queue["judged"]:
                _judge(packet, True, now, figures, row)
            _discard(queue, packet, bits, row, discarded)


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
    discarded: Floats,
    delays: Ints,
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
            if packet["whole"]:
                packet["delivered"], delay_slots = now, now + 1 - packet["slot"]
                figures[_DELIVERED, row] += 1
                figures[_DELAY, row] += delay_slots * slot_s
                delays[queue["kind"], min(delay_slots, delays.shape[1] - 1)] += now >= queue["scored_from"]
            queue["done"] += 1
        while queue["judged"] < queue["packets"]:
            packet = packets[row, queue["judged"] % packets.shape[1]]
            if now + 1 - packet["slot"] < queue["budget_slots"]:
                break
            if queue["budget_slots"] and packet["whole"]:
                _judge(packet, queue["judged"] >= queue["done"], now, figures, row)
            if queue["discards"] and packet["end"] > _head(queue, bits[row]) + _ROUNDING_BITS:
                _discard(queue, packet, bits, row, discarded)
            queue["judged"] += 1
        figures[_QUEUED, row] = bits[row]


@inner
def _judge(packet: Record, late: bool, now: int, figures: Floats, row: int) -> None:
    packet["due"], packet["late"] = now, late
    figures[DUE, row] += 1
    figures[LATE, row] += late


@inner
def _after(queue: Record, bits: float, offset: float) -> tuple[float, float]:
    """Of the `bits` in a queue, those after `offset`: the ones never sent, and the ones back from HARQ."""
    fresh = min(bits - queue["resend_bits"], queue["end"] - offset)
    return fresh, min(queue["resend_bits"], max(queue["resend_to"] - offset, 0.0))


@inner
def _discard(queue: Record, packet: Record, bits: Floats, row: int, discarded: Floats) -> None:
    """Throw away the bits that are queued up to the end of `packet`."""
    fresh, resend_bits = _after(queue, bits[row], packet["end"])
    queue["resend_bits"], queue["resend_from"], packet["whole"] = resend_bits, packet["end"], False
    packet["discarded"] = True
    discarded[row] += max(bits[row] - (fresh + resend_bits), 0.0)
    bits[row] = fresh + resend_bits
