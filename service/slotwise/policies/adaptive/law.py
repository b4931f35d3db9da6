"""One slot of the law: each flow's bid, and its price."""

import math

import numpy as np

from slotwise.numeric import Floats, Record, Records, compiled, inlined, inner
from slotwise.policies.adaptive.averages import LONGEST_GAP, follow_flow
from slotwise.policies.adaptive.parking import park
from slotwise.policies.adaptive.state import CELL, KEPT, MEMORY, OVERLOAD, PRICED_OUT, TERMS
from slotwise.radio.curves import SIGMOID, Curves, envelope_slope

_TAIL = 1e-4  # Every curve is taken to go on rising a little, so that capacity nobody values is shared too.


@compiled
def set_prices(
    flows: Records, by_flow: Floats, cell_memory: Floats, curves: Curves, slice_shares: Floats, settings: Records, ring: Records, slots: int
) -> tuple[Floats, Floats]:
    """Returns the prices, and the row, reason and cost of each parked flow that is short of its guarantee."""
    memories, cell, setting = by_flow.reshape(-1).view(MEMORY), cell_memory.view(CELL)[0], settings[0]
    terms, prices, listed = np.zeros(len(flows), TERMS), np.zeros(len(flows)), np.empty((len(flows), 3))
    heaviest = weights = 1e-60
    for weight in curves.weight:
        heaviest, weights = max(heaviest, weight), weights + weight
    if math.isnan(cell.going_bid):
        cell.going_bid, cell.carried, cell.spent_slots, cell.last_count = weights, 1.0, 1.0, 0.0
    for row in range(len(flows)):
        flow, own = flows[row], terms[row]
        own.weight = max(curves.weight[row], 1e-12 * heaviest)  # A weight of 0 still has its demand.
        own.demand_bps = flow.window_demand_bps if flow.sends_demand and flow.window_demand_bps else flow.demand_bps
        follow_flow(flow, memories[row], own, cell, setting)
    park(flows, memories, terms, slice_shares, cell, setting)
    highest = _bid_fairly(flows, memories, terms, curves, cell, setting)
    _move_lifts(flows, memories, terms, cell.going_bid, highest, setting)
    count, costs, weights = 0, 1e-60, 1e-60
    for row in range(len(flows)):
        if terms[row].timely and memories[row].parked == KEPT:
            costs, weights = costs + terms[row].cost, weights + terms[row].weight
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        bid = own.fair_bid
        if flow.competes and own.demand_bps > 0 and memory.parked == KEPT:
            if own.timely:
                thrift = max(own.cost / own.weight * weights / costs, 1e-3) ** -setting.thrift
                bid = max(bid, min(cell.going_bid, highest) * _urgency(flow, memory, setting) * thrift)
            else:
                extra = 0.0
                if setting.x > 0 and flow.age_slots >= setting.window - setting.y * setting.window:
                    ahead = int(setting.y * setting.window)
                    slack = (flow.window_rate_bps - flow.window_demand_bps) * min(flow.age_slots, setting.window)
                    if slack >= 0:
                        for k in range(ahead):
                            slack -= ring[(slots - int(setting.window) + k) % len(ring), flow.column].rate_bps
                            if slack < 0:
                                extra = setting.x * (1 - k / ahead)
                                break
                    else:
                        extra = setting.x * setting.z
                bid = max(bid, cell.going_bid * math.exp(memory.lift + extra))
        elif own.timely and own.demand_bps == 0:
            bid *= _urgency(flow, memory, setting) / setting.precedence
        prices[row] = min(bid / memory.channel_bps, 1e150)
        if memory.parked != KEPT and own.short:
            has_cost = memory.parked in (OVERLOAD, PRICED_OUT)
            listed[count, 0], listed[count, 1] = row, memory.parked
            listed[count, 2] = np.rint(own.cost * 1e3) / 1e3 if has_cost else 0.0
            count += 1
    return prices, listed[:count]


@inner
def _bid_fairly(
    flows: Records, memories: Records, terms: Records, curves: Curves, cell: Record, setting: Record
) -> float:
    """Set each `fair_bid` and the going bid. Returns the highest mean bid that guarantees may reach."""
    spent = surplus = by_all = by_best_effort = 0.0
    for row in range(len(flows)):
        memory, own = memories[row], terms[row]
        if not flows[row].competes:
            continue
        share, kept = memory.granted_bps / memory.channel_bps, own.demand_bps > 0 and memory.parked == KEPT
        own.fair_bid = own.weight / share
        if kept and not (setting.shares_air_time and curves.kind[row] == SIGMOID):
            slope = envelope_slope(curves, row, own.weight, memory.granted_bps * (1 - flows[row].loss))
            own.fair_bid = slope * memory.channel_bps + _TAIL * own.fair_bid
        beyond = max(share - kept * setting.margin * own.demand_bps / memory.channel_bps, 0.01 * share)
        spent, surplus = spent + own.fair_bid * beyond, surplus + beyond
        by_all += own.fair_bid * share
        by_best_effort += own.weight * (not kept)
    if surplus > 0:
        cell.going_bid = spent / surplus
    return float(max(by_all / setting.floor, by_best_effort / setting.reserve) * cell.spent_slots / cell.carried)


@inner
def _move_lifts(
    flows: Records, memories: Records, terms: Records, going_bid: float, highest: float, setting: Record
) -> None:
    step, lifts, costs = setting.gain / max(setting.window, setting.horizon), 0.0, 1e-60
    for row in range(len(flows)):
        flow, memory, own = flows[row], memories[row], terms[row]
        if own.demand_bps == 0 or own.timely or memory.parked != KEPT:
            memory.lift = 0.0
        elif flow.competes:
            if flow.granted_bps > 0:
                memory.lift = max(memory.lift, math.log(own.fair_bid / going_bid))
                memory.lift -= step * min(flow.granted_bps / own.demand_bps, setting.window / 2)
            owed_bps = setting.margin * flow.demand_bps * min(flow.elapsed_slots, LONGEST_GAP)
            half = setting.window / 2
            memory.lift += step * (owed_bps / own.demand_bps + min(max(flow.lost_bps / own.demand_bps, -half), half))
            memory.lift = min(memory.lift, 12.0)
            lifts, costs = lifts + own.cost * memory.lift, costs + own.cost
    excess = max(lifts / costs - math.log(max(highest, 1e-300) / going_bid), 0.0) if costs > 1e-60 else 0.0
    for row in range(len(flows)):
        memories[row].lift -= excess


@inlined
def _urgency(flow: Record, memory: Record, setting: Record) -> float:
    draining_slots = 1 + flow.backlog_bps / memory.channel_bps
    if flow.delay_budget_s == math.inf:
        return float(max(1 - (flow.busy_slots + draining_slots) / setting.window, 0.02) ** -setting.barrier)
    gone = (flow.head_delay_s + (draining_slots + setting.harq_slots) * setting.slot_s) / flow.delay_budget_s
    return float(setting.precedence * max(1 - gone, 0.02) ** -setting.barrier)
