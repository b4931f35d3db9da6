"""What the law measures: each flow's channel, service and traffic, and the capacity of the cell."""

import math

from slotwise.numeric import Floats, Owners, Record, Records, compiled, inlined
from slotwise.policies.adaptive.state import CELL, KEPT, MEMORY

LONGEST_GAP = 32
"""In slots. A longer gap is a break in service, which is not made up for."""


@inlined
def follow_flow(flow: Record, memory: Record, terms: Record, cell: Record, setting: Record) -> None:
    """Move the flow's averages on, and set its `cost`, `timely` and `short`."""
    band_bps, elapsed = max(flow.band_bps, 1e-40), min(flow.elapsed_slots, LONGEST_GAP)
    fair_bps = band_bps * min(terms.weight / cell.going_bid, 1.0)
    if math.isnan(memory.parked):
        memory.channel_bps, memory.granted_bps, memory.parked = band_bps, fair_bps, KEPT
        memory.traffic_bps = memory.lift = memory.parked_share = 0.0
    step = min(elapsed / min(flow.age_slots + 1, setting.horizon), 1.0)
    if flow.competes or flow.sendable_bps == 0:
        memory.channel_bps += min(elapsed / min(flow.age_slots + 1, setting.horizon * setting.chan), 1.0) * (band_bps - memory.channel_bps)
        memory.channel_bps = max(memory.channel_bps, band_bps / 8)
    memory.traffic_bps += step * (min(flow.arrived_bps / elapsed, band_bps * 1e3) - memory.traffic_bps)
    competed = not math.isnan(flow.granted_bps)
    kept = 1 - min(elapsed / setting.horizon, 1.0)
    memory.granted_bps = kept * memory.granted_bps + (flow.granted_bps if competed else 0.0) / setting.horizon
    memory.granted_bps = max(memory.granted_bps, 1e-9 * memory.channel_bps)
    if not competed and flow.sendable_bps > band_bps:  # Idling earns a long queue nothing.
        memory.granted_bps = max(memory.granted_bps, fair_bps)

    drains = flow.busy_slots < setting.window
    terms.timely = flow.short_queue and (drains or flow.delay_budget_s < math.inf)
    needed_bps = min(memory.traffic_bps, terms.demand_bps) if terms.timely else terms.demand_bps
    terms.short = flow.in_outage or flow.window_rate_bps < 0.9 * needed_bps or flow.head_delay_s > flow.delay_budget_s
    delivery = 1e-12 if flow.failing else 1 - flow.loss
    terms.cost = needed_bps / (memory.channel_bps * delivery) * cell.spent_slots / cell.carried


@compiled
def follow_capacity(
    flows: Records,
    by_flow: Floats,
    cell_memory: Floats,
    rate_bps: Floats,
    owner: Owners,
    usable_units: int,
    max_grants: int,
    slots: int,
    settings: Records,
) -> None:
    """The capacity is `carried` over `spent_slots`. Blocks that idle for want of grants are spent too."""
    cell, setting, carried, grants, used = cell_memory.view(CELL)[0], settings[0], 0.0, 0, 0
    for row in range(len(flows)):
        carried += rate_bps[row] / by_flow[0, row]
        grants += rate_bps[row] > 0
    for each in owner:
        used += each >= 0
    busy = 1.0 if grants >= max_grants or used >= usable_units else used / usable_units
    spent_slots = busy * min(max(slots - cell.last_count, 1), LONGEST_GAP)
    step = 1 / min(slots + 2, setting.horizon * setting.capa) if busy else 0.0
    cell.carried = max(cell.carried + step * (min(carried, 1e3) - cell.carried), 1e-9)
    cell.spent_slots += step * (spent_slots - cell.spent_slots)
    cell.last_count = slots
