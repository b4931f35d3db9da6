"""What a flow's backlog says of its traffic: what has arrived, what was discarded, and what was late.

Bytes are taken to leave in the order in which they came, and all that comes in one slot counts as one packet.

Lateness is counted in slots, so that it is a share of the flow's time. A late packet stands for the slots since
the packet before it, and for those that it waited beyond the budget.
"""

from slotwise.cells.state.records import ring_row
from slotwise.numeric import Record, Records, inlined, inner

_ALL = 1 - 1e-6  # Backlogs may come as float32.
_FULL_BUFFER_BITS = 1e15


@inlined
def inferred_discard(flow: Record, backlog_bits: float) -> float:
    """By how much the queue has fallen beyond what it was granted. A byte is rounding."""
    fallen_bits = flow.queued_bits * _ALL - backlog_bits
    return (
        flow.queued_bits - backlog_bits if fallen_bits > 8 and flow.queued_bits < _FULL_BUFFER_BITS else 0.0
    )


@inlined
def follow_arrivals(
    flow: Record, ring: Records, cell: Record, backlog_bits: float, discarded_bits: float
) -> None:
    """Work out the flow's arrivals and the age of its oldest byte.

    What a backlog holds beyond what the last slot and the discards have left is taken to have just arrived.
    """
    age, kept_bits = flow.age_slots, max(flow.queued_bits - discarded_bits, 0.0)
    arrived_bits = max(backlog_bits - kept_bits, 0.0) if kept_bits > 0 else backlog_bits
    flow.arrived_bps = arrived_bits / cell.slot_s
    flow.behind_head_bits += arrived_bits
    if discarded_bits > 0:
        _move_head(flow, ring, cell, flow.queued_bits + arrived_bits, flow.queued_bits == 0)
        before, first_lost = flow.before_head_at, flow.head_at
    _move_head(flow, ring, cell, backlog_bits, kept_bits == 0 or backlog_bits == 0)
    if discarded_bits > 0:
        _count_late(flow, before, max(first_lost, flow.before_head_at))
    if arrived_bits > 0:
        flow.arrived_at = age
    flow.head_delay_s = (age - flow.head_at) * cell.slot_s


@inner
def _move_head(flow: Record, ring: Records, cell: Record, backlog_bits: float, is_fresh: bool) -> None:
    """Move on to the oldest packet that such a backlog holds. Those older than the ring are taken as even."""
    age = flow.age_slots
    if is_fresh:
        flow.head_at = age
    gone_bits, forgotten = flow.behind_head_bits - backlog_bits * _ALL, age - flow.head_at - len(ring) - 1
    if forgotten > 0 and gone_bits >= 0:
        each_bits = flow.behind_head_bits / (age - flow.head_at)
        passed = min(gone_bits // each_bits + 1, forgotten)
        flow.head_at += passed
        flow.behind_head_bits -= passed * each_bits
        flow.before_head_at = flow.head_at - 1
    head_bits = 1.0
    while flow.behind_head_bits >= backlog_bits * _ALL and flow.head_at < age:
        if head_bits > 0:
            flow.before_head_at = flow.head_at
        flow.head_at += 1
        back = int(age - flow.head_at)
        head_bits = ring[ring_row(ring, cell.slots - back), flow.column].arrived_bits if back else 0.0
        flow.behind_head_bits -= head_bits
    if flow.head_at == age:
        flow.behind_head_bits, flow.before_head_at = 0.0, flow.arrived_at


@inlined
def count_discard(flow: Record, discarded_bits: float) -> None:
    flow.discarded_bits += discarded_bits
    flow.bucket_bits += discarded_bits
    flow.late_at = flow.age_slots + 1


@inlined
def count_overdue(flow: Record, slot_s: float) -> None:
    """For a slot that began with the flow's oldest byte past its budget."""
    overdue = min(flow.elapsed_slots, 1 + (flow.head_delay_s - flow.delay_budget_s) // slot_s)
    _count_late(flow, flow.before_head_at, flow.head_at - 1)
    flow.late += overdue
    flow.late_until += overdue
    flow.late_at = flow.age_slots


@inlined
def _count_late(flow: Record, after: float, until: float) -> None:
    """The packets that arrived between those two ages were late. No slot counts twice."""
    flow.late += max(until - max(after, flow.late_until), 0.0)
    flow.late_until = max(flow.late_until, until)
