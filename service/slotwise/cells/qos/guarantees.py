"""Which flows may outrank fairness: those that are neither failing nor flooding.

A flow with a demand has a leaky bucket, which is filled by what is sent or discarded. It leaks a little faster
than the demand. The queue is short while it would still fit in the bucket, so a burst is covered and a flood is not.
"""

import math

from slotwise.numeric import Record, inlined

LOSS_GRANTS = 32
"""A flow's `loss` is averaged over about this many grants."""
_FAILING_LOSS = 0.9
_LEAK = 1.25  # Over the demand, so that traffic at exactly the demand keeps the bucket nearly empty.
_BURST_S = 0.5  # The bucket holds this much of the demand: a key frame, or a run of packets.
_OVERFLOW = 1.1  # It is filled a little past that, so that a flood's queue is not short between two packets.
_SHORT_S = 0.01  # With no demand, a short queue is one that the whole band would drain in this time.


@inlined
def judge_traffic(flow: Record, view: Record, cell: Record) -> None:
    """Bring the flow's bucket up to this slot, and set `loss`, `failing` and `short_queue` in its view."""
    depth_bits, backlog_bits = flow.demand_bps * _BURST_S, flow.backlog_bps * cell.slot_s
    leaked_bits = (flow.lost_bps + _LEAK * flow.demand_bps * flow.elapsed_slots) * cell.slot_s
    flow.bucket_bits = max(min(flow.bucket_bits, _OVERFLOW * depth_bits) - leaked_bits, 0.0)
    if flow.demand_bps > 0:
        is_short = flow.bucket_bits + backlog_bits < depth_bits
    else:  # A download's queue may be small too, but it never empties.
        empties = flow.busy_slots * cell.slot_s < flow.delay_budget_s < math.inf
        is_short = empties and backlog_bits < view.band_bps * _SHORT_S
    flow.conforms = is_short
    view.loss = min(max(flow.loss, 0.0), 1.0)
    view.failing = flow.loss > _FAILING_LOSS
    view.short_queue = is_short and not view.failing
