"""Each flow's sliding window of rates, and the outage and utility that are counted from it.

A flow is in outage when its window's mean rate is below the window's mean demand. It is judged from its first
full window on. A flow that was satisfied within the window got all that it could take up to then, and is not in
outage.

A flow with a demand and a delay budget is also in outage when any of its traffic was late or discarded within the
window, unless it offers more than its guarantee covers and has had its demand.
"""

import math

from slotwise.cells.state.records import SATISFIED, UNCHANGED
from slotwise.numeric import Record, Records, inlined, inner
from slotwise.radio.curves import Curves, utility_for_demand


@inlined
def add_slot(
    flow: Record, ring: Records, cell: Record, rate_bps: float, demand_bps: float, queue: int
) -> None:
    """Write the flow's record of the slot with the count `cell.slots`, and move its window on."""
    depth, column = len(ring), flow.column
    record, leaving = ring[cell.slots % depth, column], ring[(cell.slots - cell.window) % depth, column]
    if flow.age_slots >= depth:
        if record.queue == SATISFIED:
            flow.busy_before_ring = -1
        elif record.queue != UNCHANGED or flow.busy_before_ring >= 0:
            flow.busy_before_ring = max(flow.busy_before_ring, 0) + 1
    left_bps, left_demand_bps = leaving.rate_bps, leaving.demand_bps
    flow.lost_sum -= leaving.lost_bps
    record.rate_bps, record.demand_bps, record.queue = rate_bps, demand_bps, queue
    record.lost_bps = record.arrived_bits = 0.0
    flow.rate_sum += rate_bps - left_bps
    flow.demand_sum += demand_bps - left_demand_bps
    if flow.rate_sum < 1e-3 * left_bps or flow.demand_sum < 1e-3 * left_demand_bps:
        recount(flow, ring, cell.slots, cell.window)
    if queue != UNCHANGED:
        flow.idle = queue == SATISFIED
    flow.busy_slots = 0 if flow.idle else flow.busy_slots + 1
    flow.age_slots += 1
    flow.judged += flow.age_slots >= cell.window
    flow.in_outage, flow.utility = False, 0.0


@inner
def recount(flow: Record, ring: Records, last: int, window: int) -> None:
    """Add the window up anew. When most of a sum has left it, what remains could be mostly rounding error."""
    flow.rate_sum = flow.demand_sum = flow.lost_sum = 0.0
    for back in range(window):
        record = ring[(last - back) % len(ring), flow.column]
        flow.rate_sum += record.rate_bps
        flow.demand_sum += record.demand_bps
        flow.lost_sum += record.lost_bps


@inner
def recount_busy_slots(flow: Record, ring: Records, last: int) -> None:
    """Find when the flow was last satisfied, after feedback on a grant that was to satisfy it."""
    span, busy = int(min(flow.age_slots, len(ring))), 0
    for back in range(span):
        queue = ring[(last - back) % len(ring), flow.column].queue
        if queue == SATISFIED:
            break
        if queue != UNCHANGED:
            busy = back + 1
        if back == span - 1 and flow.busy_before_ring >= 0:
            busy = span + int(flow.busy_before_ring)
    flow.busy_slots, flow.idle = busy, busy == 0


@inlined
def update_outage(flow: Record, window: int, curves: Curves, slot_demand_bps: float) -> None:
    """Set the flow's outage and utility for the latest slot, in place of any that it had for that slot."""
    span = min(flow.age_slots, window)
    rate_bps = flow.window_rate_bps = flow.rate_sum / span
    demand_bps = flow.window_demand_bps = flow.demand_sum / span
    is_short = rate_bps < demand_bps * (1 - 1e-9)
    in_outage = flow.busy_slots >= window and is_short
    if 0 < flow.late_at > flow.age_slots - window >= 0 and flow.delay_budget_s < math.inf and demand_bps > 0:
        in_outage = in_outage or is_short or flow.conforms
    utility = utility_for_demand(curves, flow.column, slot_demand_bps or flow.own_demand_bps, rate_bps)
    flow.outages += int(in_outage) - int(flow.in_outage)
    if flow.age_slots >= window:
        flow.utility_sum += utility - flow.utility
    flow.in_outage, flow.utility = in_outage, utility


@inner
def skip_slots(flows: Records, ring: Records, cell: Record, curves: Curves, count: int) -> None:
    """Add that many slots of rate 0, in a time that the ring bounds. A flow's life begins with a real slot."""
    played = min(count, len(ring))
    for _ in range(played):
        for flow in flows:
            if flow.age_slots > 0:
                add_slot(flow, ring, cell, 0.0, flow.own_demand_bps, UNCHANGED)
                update_outage(flow, cell.window, curves, 0.0)
        cell.slots += 1
    rest = count - played  # The ring is now all zeros, so each further slot is the same.
    for flow in flows:
        if flow.age_slots > 0:
            flow.age_slots += rest
            flow.judged += rest
            flow.outages += rest * flow.in_outage
            if not flow.idle:
                flow.busy_slots += rest
                flow.busy_before_ring += rest
    cell.slots += rest
