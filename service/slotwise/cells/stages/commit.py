"""The stage that adds a slot to the cell's records, once nothing can fail any more."""

import numpy as np

from slotwise.allocation.reasons import NO_SIGNAL, Reasons
from slotwise.cells.qos.guarantees import LOSS_GRANTS
from slotwise.cells.stages.arrivals import count_overdue
from slotwise.cells.state.records import BUSY, SATISFIED, UNCHANGED, CellArrays, ring_row
from slotwise.cells.state.windows import add_slot, update_outage
from slotwise.numeric import Floats, Ints, Owners, Record, Records, compiled, inlined, inner
from slotwise.radio.curves import Curves
from slotwise.radio.outer_loop import remember_grant

_ALL = 1 - 1e-9  # A rate that is this part of a backlog drains it.


@compiled
def commit_slot(
    arrays: CellArrays,
    curves: Curves,
    columns: Ints,
    rate_bps: Floats,
    prices: Floats,
    reasons: Reasons,
    grants: Records,
    owner: Owners,
    sinr: Floats,
) -> None:
    """`rate_bps`, `prices` and `reasons` are of the flows of the users in `columns`, and the rest are by user.

    `prices` are empty if the policy shows none, and `grants` are empty unless they are transport blocks.
    """
    users, flows, ring, cell = arrays.users, arrays.flows, arrays.slot_records, arrays.parameters[0]
    now = ring_row(ring, cell.slots)
    row_of = np.zeros(len(flows), np.int64)  # Counted from 1; 0 if not in the slot.
    first = 0
    for place in range(len(columns)):
        user, user_bps, drained = users[columns[place]], 0.0, True
        for each in range(user.flows):
            row_of[user.flow + each] = first + each + 1
            user_bps += rate_bps[first + each]
            drained &= rate_bps[first + each] >= flows[user.flow + each].sendable_bps * _ALL
        first += user.flows
        if user_bps > 0:
            user.cap_token_bits -= user_bps * cell.slot_s if user.max_rate_bps < np.inf else 0.0
            record = arrays.grant_records[now, columns[place]]
            record.has_feedback = False
            if len(grants):
                mean, worst = _granted_sinr(owner, sinr, place)
                mcs, power = grants[place]["mcs"], 10 ** (grants[place]["power_offset_db"] / 10)
                remember_grant(user, record, mcs, mean, worst, cell.needed_sinr, drained, power)
    for flow in flows:
        row = row_of[flow.column] - 1
        if row >= 0:
            granted_bps, demand_bps, queue = rate_bps[row], flow.demand_bps, _queue_after(flow, rate_bps[row])
        else:
            granted_bps, demand_bps = 0.0, flow.own_demand_bps
            queue = SATISFIED if cell.absent_are_idle else UNCHANGED
        add_slot(flow, ring, cell, granted_bps, demand_bps, queue)
        if row >= 0:
            ring[now, flow.column].arrived_bits = min(flow.arrived_bps * cell.slot_s, 1e38)
            _record_service(flow, cell.slot_s, granted_bps)
            if reasons[row] >= NO_SIGNAL:
                _count_wait(flow, reasons[row], cell.window)
            if len(prices):
                flow.price = prices[row]
        elif cell.absent_are_idle:
            flow.queued_bits = 0.0
        update_outage(flow, cell.window, curves, demand_bps)
    cell.slots += 1


@inlined
def _queue_after(flow: Record, rate_bps: float) -> int:
    """A cap that is no lower than the demand must not cause outage, though whole blocks never meet it exactly."""
    if rate_bps >= flow.backlog_bps * _ALL:
        return SATISFIED
    if 0 < flow.demand_bps <= flow.max_rate_bps < np.inf and rate_bps >= flow.sendable_bps * _ALL:
        return SATISFIED if rate_bps > 0 else UNCHANGED
    return BUSY


@inlined
def _record_service(flow: Record, slot_s: float, rate_bps: float) -> None:
    drained = rate_bps >= flow.backlog_bps * _ALL
    flow.queued_bits = flow.dropped_bits + (0.0 if drained else (flow.backlog_bps - rate_bps) * slot_s)
    if flow.max_rate_bps < np.inf:
        flow.cap_token_bits -= rate_bps * slot_s
    if rate_bps > 0:
        flow.bucket_bits += rate_bps * slot_s
        flow.sent_bits += rate_bps * slot_s
        flow.loss -= flow.loss / LOSS_GRANTS
    flow.seen_at, flow.last_rate_bps, flow.lost_bps = flow.age_slots, rate_bps, 0.0
    flow.granted_bps = rate_bps if flow.competes else np.nan
    if rate_bps > 0 or (drained and flow.served_at > 0):
        flow.served_at = flow.age_slots
    if flow.head_delay_s > flow.delay_budget_s:
        count_overdue(flow, slot_s)


@inlined
def _count_wait(flow: Record, reason: int, window: int) -> None:
    """Boyer and Moore's majority vote among the reasons. The lead is bounded, so that a new cause soon takes over."""
    if flow.cause_lead == 0 or flow.age_slots - flow.waited_at > window:
        flow.cause, flow.cause_lead = reason, 0
    flow.cause_lead = min(flow.cause_lead + (1 if reason == flow.cause else -1), window // 4 + 1)
    flow.waited_at = flow.age_slots


@inner
def _granted_sinr(owner: Owners, sinr: Floats, row: int) -> tuple[float, float]:
    """The mean and the worst over the user's units."""
    total, units, worst = 0.0, 0, np.inf
    for unit in range(len(owner)):
        if owner[unit] == row:
            total, units, worst = total + sinr[row, unit], units + 1, min(worst, sinr[row, unit])
    return total / units, worst
