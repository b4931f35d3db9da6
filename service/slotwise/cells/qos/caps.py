"""A flow's cap, as a budget for one slot.

Two limits hold together. The sliding window keeps every window's mean rate at the cap. But a transport block can
be larger than what was allowed, so a token bucket also carries that excess as a debt, which holds the cap in the
long run. Failed grants count in both, since a retransmission may yet deliver them.
"""

from slotwise.numeric import Record, Records, inlined


@inlined
def refill_tokens(flow: Record, cell: Record) -> None:
    """Add the tokens of the slots since the flow's last. The bucket holds one window of its cap."""
    slot_bits = flow.max_rate_bps * cell.slot_s
    flow.cap_token_bits = min(flow.cap_token_bits + slot_bits * flow.elapsed_slots, slot_bits * cell.window)


@inlined
def allowance_bps(flow: Record, ring: Records, cell: Record) -> float:
    """The highest rate that the flow may ask for in this slot."""
    leaving = ring[(cell.slots - cell.window) % len(ring), flow.column]
    sent_bps = flow.rate_sum + flow.lost_sum - leaving.rate_bps - leaving.lost_bps
    most_bps = flow.max_rate_bps * min(flow.age_slots + 1, cell.window)
    room_bps = min(most_bps - sent_bps, flow.cap_token_bits / cell.slot_s)
    return float(room_bps) if room_bps > 1e-6 * most_bps else 0.0
