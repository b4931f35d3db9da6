"""A cap, as a budget for one slot. `capped` is a flow, or a user with a cap on all its flows together.

Two limits hold together. The sliding window keeps every window's mean rate at the cap. But a transport block can
be larger than what was allowed, so a token bucket also carries that excess as a debt, which holds the cap in the
long run. Failed grants count in both, since a retransmission may yet deliver them.
"""

from slotwise.cells.state.records import ring_row
from slotwise.numeric import Record, Records, inner


@inner
def allowance_bps(capped: Record, flows: Records, ring: Records, cell: Record) -> float:
    """Add the tokens of the slots since the last. Returns the highest rate that its `flows` may ask for now."""
    sent_bps = age = elapsed = 0.0
    for flow in flows:
        leaving = ring[ring_row(ring, cell.slots - cell.window), flow.column]
        sent_bps += flow.rate_sum + flow.lost_sum - leaving.rate_bps - leaving.lost_bps
        age, elapsed = max(age, flow.age_slots), max(elapsed, flow.age_slots + 1 - flow.seen_at)
    slot_bits = capped.max_rate_bps * cell.slot_s
    capped.cap_token_bits = min(capped.cap_token_bits + slot_bits * elapsed, slot_bits * cell.window)
    most_bps = capped.max_rate_bps * min(age + 1, cell.window)
    room_bps = min(most_bps - sent_bps, capped.cap_token_bits / cell.slot_s)
    return float(room_bps) if room_bps > 1e-6 * most_bps else 0.0
