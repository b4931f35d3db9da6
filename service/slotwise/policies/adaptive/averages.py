"""What the law measures: each flow's channel, service and traffic, and the capacity of the cell."""

import math

from slotwise.numeric import Floats, Owners, Record, Records, compiled, inlined
from slotwise.policies.adaptive.state import CELL, KEPT, LONGEST_GAP, MEMORY

_BURST_S = 0.01  # A queue that the whole band would drain in this time is a burst, not a download.


@inlined
def follow_flow(flow: Record, memory: Record, own: Record, cell: Record, setting: Record) -> None:
    """Move the flow's averages on, and set its `timed`, `short` and `cost`."""
    band_bps, per_nat, horizon = max(flow.band_bps, 1e-40), setting.shannon_bps_per_nat, setting.horizon
    if per_nat:
        band_bps = per_nat * math.log1p(setting.winning_gain * math.expm1(band_bps / per_nat))
    fair_bps = band_bps * min(own.weight * cell.fair_share, 1.0)
    if math.isnan(memory.parked):
        memory.channel_bps, memory.granted_bps, memory.traffic_bps = band_bps, fair_bps, flow.window_rate_bps
        memory.lift, memory.parked, memory.parked_share = cell.mean_lift, KEPT, 0.0
    elapsed, age = min(flow.elapsed_slots, LONGEST_GAP), flow.age_slots + 1
    if flow.competes or flow.sendable_bps == 0:
        memory.channel_bps += min(elapsed / min(age, horizon / 4), 1.0) * (band_bps - memory.channel_bps)
        # No fade is that high: it left a dead spot.
        memory.channel_bps = max(memory.channel_bps, band_bps / 8)
    arrived_bps = min(flow.arrived_bps / elapsed, 1e3 * band_bps)
    memory.traffic_bps += min(elapsed / min(age, 4 * horizon), 1.0) * (arrived_bps - memory.traffic_bps)
    competed = not math.isnan(flow.granted_bps)
    memory.granted_bps += ((flow.granted_bps if competed else 0.0) - elapsed * memory.granted_bps) / horizon
    # Idling earns a download nothing, but a web object may use what its flow has saved.
    returns = not competed and flow.sendable_bps * setting.slot_s > flow.band_bps * _BURST_S
    memory.granted_bps = max(memory.granted_bps, fair_bps if returns else 0.0, 1e-15 * memory.channel_bps)

    own.timed = flow.short_queue and (flow.busy_slots < setting.window or flow.delay_budget_s < math.inf)
    needed_bps = min(memory.traffic_bps, own.demand_bps) if own.timed else own.demand_bps
    is_late = flow.head_delay_s > flow.delay_budget_s
    own.short = is_late or flow.in_outage or flow.window_rate_bps < 0.9 * needed_bps
    delivered_bps = memory.channel_bps * (1e-12 if flow.failing else 1 - flow.loss)
    own.cost = needed_bps / delivered_bps * cell.spent_slots / cell.carried
    if own.timed:
        own.cost *= min(setting.batching + setting.strain_gain * cell.strain, 1.1)


@compiled
def follow_capacity(
    flows: Records,
    by_flow: Floats,
    cell_memory: Floats,
    rate_bps: Floats,
    owner: Owners,
    usable_units: int,
    control_full: bool,
    slots: int,
    horizon: int,
) -> None:
    """The capacity is `carried` over `spent_slots`. Blocks that idle for want of grants are spent too.

    A grant that drained its queue early counts as a full block at least, since it could have waited to fill one.
    """
    memories, cell = by_flow.reshape(-1).view(MEMORY), cell_memory.view(CELL)[0]
    carried, used, block = 0.0, 0, min(cell.carried, 1.0) / len(owner)
    for row in range(len(rate_bps)):
        flow = flows[row]
        is_early = rate_bps[row] >= flow.sendable_bps > 0 and flow.head_delay_s < flow.delay_budget_s / 2
        carried += max(rate_bps[row] / memories[row].channel_bps, block if is_early else 0.0)
    for row in owner:
        used += row >= 0
    busy = 1.0 if control_full or used >= usable_units else used / usable_units
    if busy:
        spacing = min(slots - cell.last_count, LONGEST_GAP) if cell.measured_slots else 1.0
        cell.measured_slots += 1
        step = 1 / min(cell.measured_slots + 1, horizon / 2)
        cell.carried = max(cell.carried + step * (min(carried, 1e3) - cell.carried), 1e-9)
        cell.spent_slots += step * (busy * spacing - cell.spent_slots)
    cell.last_count = slots
