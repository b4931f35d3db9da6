"""The stage that follows each flow's queue: what has arrived, how long it has waited, and what may be sent."""

from typing import NamedTuple

import numpy as np

from slotwise.allocation.splitting import split_slot
from slotwise.cells.qos.caps import allowance_bps
from slotwise.cells.qos.frames import follow_frame
from slotwise.cells.qos.guarantees import judge_traffic
from slotwise.cells.stages.arrivals import count_discard, follow_arrivals, inferred_discard
from slotwise.cells.state.records import CellArrays
from slotwise.numeric import Bools, Floats, Ints, Record, Records, compiled, inlined
from slotwise.radio.control import Control, grants_that_fit

_PATIENCE = 6


class QueueReports(NamedTuple):
    """What a slot says of the flows. Each array has a value for each flow, or is empty if it was not sent."""

    demand_bps: Floats
    backlog_bytes: Floats
    head_delay_s: Floats
    discarded_bytes: Floats
    head_frame_bytes: Floats


class Queues(NamedTuple):
    """The first three have a value for each flow, and are as in `Slot`."""

    sendable_bps: Floats
    due: Bools
    urgent: Bools
    enough_bps: Floats
    """The limits that `split_slot` puts on the grants."""
    given_up: int
    """How many flows have a frame to drop."""


@compiled
def update_queues(
    arrays: CellArrays, columns: Ints, reports: QueueReports, control: Control, views: Records
) -> tuple[Floats, Bools, Bools, Floats, int]:
    """Bring each flow of these users up to this slot, and complete its `FLOW_VIEW`. Returns the `Queues`."""
    users, flows, ring, cell = arrays.users, arrays.flows, arrays.slot_records, arrays.parameters[0]
    sendable_bps, row, competing, cces, given_up = np.empty(len(views)), 0, 0, 0, 0
    for place in range(len(columns)):
        user, user_bps, competes = users[columns[place]], np.inf, False
        if user.max_rate_bps < np.inf:
            user_bps = allowance_bps(user, flows[user.flow : user.flow + user.flows], ring, cell)
        for column in range(user.flow, user.flow + user.flows):
            flow, view = flows[column], views[row]
            _take_report(flow, view, ring, cell, reports, row)
            flow.sendable_bps = min(flow.backlog_bps, user_bps)
            if flow.max_rate_bps < np.inf:
                flow.sendable_bps = min(
                    flow.sendable_bps, allowance_bps(flow, flows[column : column + 1], ring, cell)
                )
            view.asks_nothing = flow.demand_bps == 0 and flow.own_demand_bps > 0
            if view.asks_nothing:  # It then gets nothing, under any policy.
                flow.sendable_bps = 0.0
            flow.competes = view.competes and flow.sendable_bps > 0
            judge_traffic(flow, view, cell)
            _show(flow, view)
            view.user, view.user_allowance_bps, sendable_bps[row] = (
                place,
                user_bps,
                min(flow.sendable_bps, 1e60),
            )
            row, competes, given_up = row + 1, competes or flow.competes, given_up + view.drops_frame
        competing += competes
        cces += control.aggregation_level[place] if competes and len(control.aggregation_level) else 0
    grants = min(grants_that_fit(control.max_grants, control.cces, competing, cces), cell.units)
    # Short queues that are due take at most a part of the blocks, and all grants but one.
    turns_a_slot = min(cell.units / _PATIENCE, max(grants - 1, 1))
    due, urgent = np.empty(len(views), np.bool_), np.empty(len(views), np.bool_)
    for row in range(len(views)):
        view, flow = views[row], flows[views[row].column]
        waited = flow.age_slots + 1 - flow.served_at
        view.urgent = flow.head_delay_s + 2 * cell.slot_s >= flow.delay_budget_s / 2
        view.due = view.urgent or flow.served_at == 0 or waited * turns_a_slot >= competing - 1 - 1e-9
        due[row], urgent[row] = view.due, view.urgent
    return sendable_bps, due, urgent, split_slot(views, cell.window, grants), given_up


@inlined
def _take_report(
    flow: Record, view: Record, ring: Records, cell: Record, reports: QueueReports, row: int
) -> None:
    flow.elapsed_slots = flow.age_slots + 1 - flow.seen_at
    flow.sends_demand = len(reports.demand_bps) > 0
    flow.demand_bps = reports.demand_bps[row] if flow.sends_demand else flow.own_demand_bps
    flow.backlog_bps, flow.arrived_bps, flow.head_delay_s, flow.dropped_bits = np.inf, 0.0, 0.0, 0.0
    discarded_bits = reports.discarded_bytes[row] * 8 if len(reports.discarded_bytes) else 0.0
    if len(reports.backlog_bytes):
        backlog_bits = reports.backlog_bytes[row] * 8
        if not len(reports.discarded_bytes):
            discarded_bits = inferred_discard(flow, backlog_bits)
        flow.backlog_bps = backlog_bits / cell.slot_s
        follow_arrivals(flow, ring, cell, backlog_bits, discarded_bits)
    if discarded_bits > 0:
        count_discard(flow, discarded_bits)
    if len(reports.head_delay_s) and flow.backlog_bps > 0:
        flow.head_delay_s = reports.head_delay_s[row]
    view.head_frame_bits = 0.0
    if flow.whole_frames:
        follow_frame(
            flow, view, cell, reports.head_frame_bytes[row] * 8 if len(reports.head_frame_bytes) else 0.0
        )
    view.drops_frame = flow.dropped_bits > 0


@inlined
def _show(flow: Record, view: Record) -> None:
    view.column, view.slice, view.delay_budget_s = flow.column, flow.slice, flow.delay_budget_s
    view.age_slots, view.busy_slots, view.elapsed_slots = flow.age_slots, flow.busy_slots, flow.elapsed_slots
    view.window_rate_bps, view.window_demand_bps = flow.window_rate_bps, flow.window_demand_bps
    view.last_rate_bps, view.granted_bps, view.lost_bps = flow.last_rate_bps, flow.granted_bps, flow.lost_bps
    view.backlog_bps, view.sendable_bps = flow.backlog_bps, flow.sendable_bps
    view.arrived_bps, view.head_delay_s = flow.arrived_bps, flow.head_delay_s
    view.demand_bps, view.sends_demand = flow.demand_bps, flow.sends_demand
    view.competes, view.in_outage, view.whole_frames = flow.competes, flow.in_outage, flow.whole_frames
