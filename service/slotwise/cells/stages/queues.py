"""The stage that follows each flow's queue: what has arrived, how long it has waited, and what may be sent."""

import numpy as np

from slotwise.allocation.downlink.splitting import split_slot
from slotwise.cells.qos.caps import allowance_bps, refill_tokens
from slotwise.cells.qos.guarantees import judge_traffic
from slotwise.cells.state.records import CellArrays
from slotwise.numeric import Bools, Floats, Ints, Record, Records, compiled, inlined
from slotwise.radio.control import Control, grants_that_fit

_PATIENCE = 6


@compiled
def update_queues(
    arrays: CellArrays,
    columns: Ints,
    demand_bps: Floats,
    backlog_bytes: Floats,
    head_delay_s: Floats,
    control: Control,
    views: Records,
) -> tuple[Floats, Bools, Bools, Floats]:
    """Bring each flow up to this slot, and complete its `FLOW_VIEW`. An array that was not sent is empty.

    Returns what each flow may send, whether it is `due` and `urgent` as `Slot` means them, and the limits that
    `split_slot` puts on the grants.
    """
    users, flows, ring, cell = arrays.users, arrays.flows, arrays.slot_records, arrays.parameters[0]
    sendable_bps, competing, cces = np.empty(len(columns)), 0, 0
    due, urgent = np.empty(len(columns), np.bool_), np.empty(len(columns), np.bool_)
    for row in range(len(columns)):
        flow = flows[users[columns[row]].flow]
        flow.elapsed_slots = flow.age_slots + 1 - flow.seen_at
        flow.sends_demand = len(demand_bps) > 0
        flow.demand_bps = demand_bps[row] if flow.sends_demand else flow.own_demand_bps
        flow.backlog_bps, flow.arrived_bps, flow.head_delay_s = np.inf, 0.0, 0.0
        if len(backlog_bytes):
            flow.backlog_bps = backlog_bytes[row] * 8 / cell.slot_s
            _follow_arrivals(flow, ring, cell, backlog_bytes[row] * 8)
        if len(head_delay_s) and flow.backlog_bps > 0:
            flow.head_delay_s = head_delay_s[row]
        flow.sendable_bps = flow.backlog_bps
        if flow.max_rate_bps < np.inf:
            refill_tokens(flow, cell)
            flow.sendable_bps = min(flow.backlog_bps, allowance_bps(flow, ring, cell))
        if flow.demand_bps == 0 and flow.own_demand_bps > 0:  # It asks for nothing, under any policy.
            flow.sendable_bps = 0.0
        flow.competes = views[row].competes and flow.sendable_bps > 0
        sendable_bps[row] = min(flow.sendable_bps, 1e60)
        competing += flow.competes
        cces += control.aggregation_level[row] if flow.competes and len(control.aggregation_level) else 0
        judge_traffic(flow, views[row], cell)
        _show(flow, views[row])
    grants = min(grants_that_fit(control.max_grants, control.cces, competing, cces), cell.units)
    # Short queues that are due take at most a part of the blocks, and all grants but one.
    turns_a_slot = min(cell.units / _PATIENCE, max(grants - 1, 1))
    for row in range(len(columns)):
        flow = flows[users[columns[row]].flow]
        waited = flow.age_slots + 1 - flow.served_at
        urgent[row] = flow.head_delay_s + 2 * cell.slot_s >= flow.delay_budget_s / 2
        due[row] = urgent[row] or flow.served_at == 0 or waited * turns_a_slot >= competing - 1 - 1e-9
    return sendable_bps, due, urgent, split_slot(views, cell.window, grants)


@inlined
def _follow_arrivals(flow: Record, ring: Records, cell: Record, backlog_bits: float) -> None:
    """Work out the flow's arrivals and the age of its oldest byte, taking bytes to leave in the order they came.

    What a backlog holds beyond what the last slot left is taken to have just arrived. Arrivals that are older
    than the ring are taken to have been even.
    """
    age, is_fresh = flow.age_slots, flow.queued_bits == 0 or backlog_bits == 0
    arrived_bits = backlog_bits if is_fresh else max(backlog_bits - flow.queued_bits, 0.0)
    flow.arrived_bps = arrived_bits / cell.slot_s
    flow.behind_head_bits += arrived_bits
    if is_fresh:
        flow.head_at = age
    gone_bits = flow.behind_head_bits - backlog_bits * (1 - 1e-6)
    forgotten = age - flow.head_at - len(ring) - 1
    if forgotten > 0 and gone_bits >= 0:
        each_bits = flow.behind_head_bits / (age - flow.head_at)
        passed = min(gone_bits // each_bits + 1, forgotten)
        flow.head_at += passed
        flow.behind_head_bits -= passed * each_bits
    while flow.behind_head_bits >= backlog_bits * (1 - 1e-6) and flow.head_at < age:
        flow.head_at += 1
        back = int(age - flow.head_at)
        flow.behind_head_bits -= (
            ring[(cell.slots - back) % len(ring), flow.column].arrived_bits if back else 0.0
        )
    if flow.head_at == age:
        flow.behind_head_bits = 0.0
    flow.head_delay_s = (age - flow.head_at) * cell.slot_s


@inlined
def _show(flow: Record, view: Record) -> None:
    view.column, view.slice, view.delay_budget_s = flow.column, flow.slice, flow.delay_budget_s
    view.age_slots, view.busy_slots, view.elapsed_slots = flow.age_slots, flow.busy_slots, flow.elapsed_slots
    view.window_rate_bps, view.window_demand_bps = flow.window_rate_bps, flow.window_demand_bps
    view.last_rate_bps, view.granted_bps, view.lost_bps = flow.last_rate_bps, flow.granted_bps, flow.lost_bps
    view.backlog_bps, view.sendable_bps, view.arrived_bps = (
        flow.backlog_bps,
        flow.sendable_bps,
        flow.arrived_bps,
    )
    view.demand_bps, view.sends_demand, view.head_delay_s = (
        flow.demand_bps,
        flow.sends_demand,
        flow.head_delay_s,
    )
    view.competes, view.in_outage = flow.competes, flow.in_outage
