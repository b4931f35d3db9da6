"""One slot of the law: each flow's bid, and its price. `Adaptive` has the equations."""

import math

import numpy as np

from slotwise.numeric import Floats, Record, Records, compiled, inlined, inner
from slotwise.policies.adaptive.averages import follow_flow
from slotwise.policies.adaptive.parking import park
from slotwise.policies.adaptive.state import CELL, KEPT, LONGEST_GAP, MEMORY, OVERLOAD, PRICED_OUT, TERMS
from slotwise.radio.curves import SIGMOID, Curves, envelope_slope

_TAIL = 1e-4  # Every curve is taken to go on rising a little, so that capacity nobody values is shared too.
_LAST_CALL = 0.02  # Urgency stops rising when this part of a packet's time is left.
_HIGHEST_LIFT = 12.0


@compiled
def set_prices(
    flows: Records,
    by_flow: Floats,
    cell_memory: Floats,
    curves: Curves,
    slice_shares: Floats,
    settings: Records,
) -> tuple[Floats, Floats]:
    """Returns the prices, and the row, reason and cost of each parked flow that is short of its guarantee."""
    memories, cell, setting = by_flow.reshape(-1).view(MEMORY), cell_memory.view(CELL)[0], settings[0]
    terms, prices, listed = np.zeros(len(flows), TERMS), np.zeros(len(flows)), np.empty((len(flows), 3))
    weights, count = 1e-48, 0
    for weight in curves.weight:
        weights += weight
    if math.isnan(cell.going_bid):
        cell.going_bid, cell.fair_share, cell.carried, cell.spent_slots = weights, 1 / weights, 1.0, 1.0
        cell.mean_lift = cell.strain = cell.measured_slots = 0.0
    for row in range(len(flows)):
        flow, own = flows[row], terms[row]
        own.weight = max(curves.weight[row], 1e-12 * weights)  # A weight of 0 still has its demand.
        varies = flow.sends_demand and flow.window_demand_bps > 0
        own.demand_bps = flow.window_demand_bps if varies else flow.demand_bps
        follow_flow(flow, memories[row], own, cell, setting)
    load = park(flows, memories, terms, slice_shares, cell, setting)
    highest_bid = _bid_fairly(flows, memories, terms, curves, cell, setting)
    _move_lifts(flows, memories, terms, cell, highest_bid, setting)
    slots_a_weight = _usual_frame(flows, memories, terms, setting)
    cost_a_weight = _follow_deadlines(flows, memories, terms, cell, setting)
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        bid = own.fair_bid
        if flow.competes and memory.parked == KEPT:
            finish = 1.0
            if own.timed and flow.whole_frames:  # A frame is worth the same, however little of it remains.
                finish = slots_a_weight * own.weight / _frame_slots(flow, memory, setting)
            if own.timed and own.demand_bps > 0:
                lead = setting.precedence if flow.delay_budget_s < math.inf else 1.0
                thrift = max(own.cost / own.weight / cost_a_weight, 1e-3) ** -setting.thrift
                fresh_bid = min(cell.going_bid * lead, highest_bid) * (
                    finish if flow.whole_frames else thrift
                )
                bid = max(bid, fresh_bid * _urgency(flow, memory, load, setting))
            elif own.timed:
                bid *= max(finish * _urgency(flow, memory, load, setting), 1.0)
            elif own.demand_bps > 0:
                bid = max(bid, cell.going_bid * math.exp(memory.lift))
        prices[row] = min(bid / memory.channel_bps, 1e150)
        if memory.parked != KEPT and own.short:
            tells_cost = memory.parked == OVERLOAD or memory.parked == PRICED_OUT
            listed[count, 0], listed[count, 1] = row, memory.parked
            listed[count, 2] = np.rint(own.cost * 1e3) / 1e3 if tells_cost else 0.0
            count += 1
    return prices, listed[:count]


@inner
def _bid_fairly(
    flows: Records, memories: Records, terms: Records, curves: Curves, cell: Record, setting: Record
) -> float:
    """Set each `fair_bid`, and the going bid. Returns the bid at which best effort is down to its floor."""
    paid = surplus = shares = paid_by_all = paid_by_best_effort = 0.0
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        if not flow.competes:
            continue
        share, kept = memory.granted_bps / memory.channel_bps, own.demand_bps > 0 and memory.parked == KEPT
        own.fair_bid = own.weight / share
        if own.demand_bps > 0 and not (setting.shares_air_time and curves.kind[row] == SIGMOID):
            slope = envelope_slope(curves, row, own.weight, memory.granted_bps * (1 - flow.loss))
            own.fair_bid = slope * memory.channel_bps + own.fair_bid * (_TAIL if kept else setting.floor)
        # A little of every share counts, so that there is a going bid in a cell with no surplus.
        beyond = max(share - kept * setting.margin * own.demand_bps / memory.channel_bps, 0.01 * share)
        paid, surplus = paid + own.fair_bid * beyond, surplus + beyond
        shares += share / own.weight * beyond
        paid_by_all += own.fair_bid * share
        paid_by_best_effort += 0.0 if kept else own.fair_bid * share
    if surplus > 0:
        cell.going_bid, cell.fair_share = paid / surplus, shares / surplus
    highest = max(paid_by_all / setting.floor, paid_by_best_effort / setting.reserve)
    return float(max(highest * cell.spent_slots / cell.carried, 1e-300))


@inner
def _move_lifts(
    flows: Records, memories: Records, terms: Records, cell: Record, highest_bid: float, setting: Record
) -> None:
    """Raise each lift by what its rate was owed, less what it got."""
    step, lifts, costs = setting.gain / max(setting.window, setting.horizon), 0.0, 1e-100
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        if own.timed or own.demand_bps == 0 or memory.parked != KEPT:
            memory.lift = cell.mean_lift
        elif flow.competes:
            received_bps = -flow.lost_bps
            if flow.granted_bps > 0:  # What it won as best effort is not saved up.
                memory.lift = max(memory.lift, math.log(own.fair_bid / cell.going_bid))
                received_bps += flow.granted_bps
            owed = setting.margin * flow.demand_bps * min(flow.elapsed_slots, LONGEST_GAP) / own.demand_bps
            received = received_bps / own.demand_bps  # In slots of its demand, like `owed`.
            credit = received / (1 + setting.coarseness * abs(received) / setting.window)
            memory.lift = min(memory.lift + step * (owed - credit), _HIGHEST_LIFT)
            lifts, costs = lifts + own.cost * memory.lift, costs + own.cost
    cell.mean_lift = max(min(lifts / costs, math.log(highest_bid / cell.going_bid)), 0.0)
    if lifts / costs > cell.mean_lift:  # The lifts fall together, so a shortfall is shared.
        for memory in memories:
            memory.lift -= lifts / costs - cell.mean_lift


@inner
def _follow_deadlines(
    flows: Records, memories: Records, terms: Records, cell: Record, setting: Record
) -> float:
    """Move the strain on. Returns the cost of the kept deadlines over their weight."""
    costs, weights, strained = 1e-100, 1e-100, 0.0
    for row in range(len(flows)):
        flow, own = flows[row], terms[row]
        if own.timed and own.demand_bps > 0 and memories[row].parked == KEPT:
            costs, weights = costs + own.cost, weights + own.weight
            strained += own.cost * (flow.head_delay_s > 0.8 * flow.delay_budget_s)
    cell.strain += (strained / costs - cell.strain) / (4 * setting.horizon)
    return float(costs / weights)


@inner
def _usual_frame(flows: Records, memories: Records, terms: Records, setting: Record) -> float:
    """The air time that the frames now waiting would take, over their weight."""
    slots, weights = 1e-100, 1e-100
    for row in range(len(flows)):
        if flows[row].whole_frames and flows[row].competes and terms[row].timed:
            slots, weights = (
                slots + _frame_slots(flows[row], memories[row], setting),
                weights + terms[row].weight,
            )
    return float(slots / weights)


@inlined
def _frame_slots(flow: Record, memory: Record, setting: Record) -> float:
    """The air time that the oldest frame still needs, or that a grant would take with the frames behind it."""
    frame_bps = max(flow.head_frame_bits / setting.slot_s, min(flow.sendable_bps, memory.channel_bps))
    return float(frame_bps / memory.channel_bps)


@inlined
def _urgency(flow: Record, memory: Record, load: float, setting: Record) -> float:
    """A queue with no delay budget must empty once a window. In a full cell, a late queue yields to the others."""
    draining_slots = 1 + flow.backlog_bps / memory.channel_bps
    gone = (flow.busy_slots + draining_slots) / setting.window
    if flow.delay_budget_s < math.inf:
        drained_s = flow.head_delay_s + draining_slots * setting.slot_s
        if drained_s > flow.delay_budget_s:
            return float(max(setting.catch_up * (1 - load), setting.floor))
        gone = (drained_s + setting.harq_slots * setting.slot_s) / flow.delay_budget_s
    return float(max(1 - gone, _LAST_CALL) ** -setting.barrier)
