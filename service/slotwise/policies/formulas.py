"""The classic policies' prices, compiled. `flows` are `History.users`, and `memory` is `History.user_memory`."""

import math

import numpy as np

from slotwise.numeric import Floats, Ints, Records, compiled

AVERAGE_BPS, TOKEN_BITS, CHANNEL_BPS = range(3)
"""The rows of `memory`."""
_MOST_LOG_URGENCY = 60.0
_DECADES = 28  # From the first in line to the last: what the allocator's float32 bids can tell apart.
_ENOUGH_SLOTS = 2.0  # Prices fall steeply until the queues would fill this many slots, and are level after.
_MOST_SHORTFALL = 1e6  # Guarantee over mean rate, for a flow that has had nothing.
_LEAST_BYTES = 1e-3


@compiled
def fair_prices(flows: Records, memory: Floats, weight: Floats) -> Floats:
    """weight / average rate. The average counts failed grants too, or a failing flow would take the cell."""
    prices, average_bps = np.zeros(len(flows)), memory[AVERAGE_BPS]
    for row in range(len(flows)):
        flow = flows[row]
        if flow.competes:
            if math.isnan(average_bps[row]):
                average_bps[row] = flow.band_bps / len(flows)
            prices[row] = weight[row] / max(average_bps[row], 1e-30)
    return prices


@compiled
def move_averages(flows: Records, memory: Floats, rate_bps: Floats, step: float) -> None:
    for row in range(len(flows)):
        if flows[row].competes:
            memory[AVERAGE_BPS, row] += step * (rate_bps[row] - memory[AVERAGE_BPS, row])


@compiled
def add_tokens(
    flows: Records, memory: Floats, demand_bps: Floats, margin: float, depth_slots: float, slot_s: float
) -> Floats:
    """Add margin × demand for each slot since a flow's last. Returns its tokens in slots of its demand."""
    lag_slots, token_bits = np.empty(len(flows)), memory[TOKEN_BITS]
    for row in range(len(flows)):
        flow = flows[row]
        held_bits = token_bits[row] if token_bits[row] > 0 else 0.0  # A newcomer's are NaN.
        owed_bits = held_bits + (flow.lost_bps + margin * demand_bps[row] * flow.elapsed_slots) * slot_s
        most_bits = min(demand_bps[row] * depth_slots, flow.sendable_bps) * slot_s
        token_bits[row] = min(max(owed_bits, 0.0), most_bits) if flow.competes and not flow.failing else 0.0
        lag_slots[row] = token_bits[row] / slot_s / max(demand_bps[row], 1e-30)
    return lag_slots


@compiled
def raise_by_lag(prices: Floats, lag_slots: Floats, gain_per_slot: float) -> None:
    for row in range(len(prices)):
        prices[row] *= math.exp(min(gain_per_slot * lag_slots[row], _MOST_LOG_URGENCY))


@compiled
def lateness(
    flows: Records, memory: Floats, lag_slots: Floats, has_queues: bool, window: int, slot_s: float
) -> Floats:
    """The oldest byte's wait over its budget, or over the window if it has none.

    A flow that has queued more than its demand covers is judged by its tokens' wait instead.
    """
    late = np.empty(len(flows))
    for row in range(len(flows)):
        flow, timed = flows[row], flows[row].delay_budget_s < np.inf
        late[row] = lag_slots[row] / window
        covered = flow.short_queue if timed else memory[TOKEN_BITS, row] >= flow.sendable_bps * slot_s
        if has_queues and covered:
            late[row] = min(
                (flow.head_delay_s + slot_s) / (flow.delay_budget_s if timed else window * slot_s), 1e6
            )
        late[row] += 1e-9
    return late


@compiled
def exponential_urgency(late: Floats, gain: float) -> Floats:
    """exp(wait / (1 + √(mean wait))), where a wait is gain × lateness and the mean is over those who wait."""
    urgency, total, waiting = np.empty(len(late)), 0.0, 0
    for each in late:
        total += gain * each
        waiting += gain * each > 1e-6
    spread = 1 + math.sqrt(total / max(waiting, 1))
    for row in range(len(late)):
        urgency[row] = math.exp(min(gain * late[row] / spread, _MOST_LOG_URGENCY))
    return urgency


@compiled
def price_by_urgency(
    flows: Records,
    memory: Floats,
    weight: Floats,
    demand_bps: Floats,
    urgency: Floats,
    step: float,
    best_effort: float,
    prices: Floats,
) -> None:
    """Turn fair `prices` into weight × urgency / average channel. A flow that is promised nothing keeps a part."""
    channel_bps = memory[CHANNEL_BPS]
    for row in range(len(flows)):
        flow = flows[row]
        if math.isnan(channel_bps[row]):
            channel_bps[row] = flow.band_bps
        if flow.competes:
            channel_bps[row] += step * (flow.band_bps - channel_bps[row])
        if flow.short_queue or (demand_bps[row] > 0 and not flow.failing):
            prices[row] = weight[row] * urgency[row] / max(channel_bps[row], 1e-30)
        else:
            prices[row] *= best_effort / len(flows)


@compiled
def srsran_prices(
    flows: Records,
    average_bps: Floats,
    weight: Floats,
    guarantee_bps: Floats,
    fairness: float,
    guarantees_first: bool,
    slot_s: float,
) -> Floats:
    """See `SrsranQos`."""
    prices = np.zeros(len(flows))
    for row in range(len(flows)):
        flow = flows[row]
        if not flow.competes:
            continue
        band_bytes = max(flow.band_bps * slot_s / 8, _LEAST_BYTES)
        fair = band_bytes / max(average_bps[row] * slot_s / 8, _LEAST_BYTES) ** fairness
        shortfall = lateness = 1.0
        if guarantee_bps[row] > 0:
            shortfall = guarantee_bps[row] / max(flow.window_rate_bps, guarantee_bps[row] / _MOST_SHORTFALL)
        if guarantees_first and shortfall > 1:
            fair = max(fair, 1.0)
        waited_s = np.floor(flow.head_delay_s * 1e3 + 1e-6) / 1e3
        if waited_s > 0 and flow.delay_budget_s < math.inf:
            lateness = min(waited_s / flow.delay_budget_s, 1e6)
        prices[row] = fair * shortfall * weight[row] * lateness / band_bytes
    return prices


@compiled
def prices_in_line(flows: Records, line: Ints, tickets: Floats, next_ticket: Floats) -> Floats:
    """Prices that fall so steeply along the line that a better channel cannot jump it. Newcomers get a ticket."""
    prices, called, slots = np.zeros(len(flows)), 0, 0.0
    if math.isnan(next_ticket[0]):
        next_ticket[0] = 0.0
    for row in line:
        if math.isnan(tickets[row]):
            tickets[row] = next_ticket[0]
            next_ticket[0] += 1
        if flows[row].competes and slots < _ENOUGH_SLOTS:
            slots += flows[row].sendable_bps / max(flows[row].band_bps, 1e-30)
            called += 1
    decades, place = min(6.0, _DECADES / max(called, 1)), 0
    for row in line:
        if flows[row].competes:
            prices[row] = 10 ** -(decades * min(place, called)) / (1 + max(place - called, 0))
            place += 1
    return prices


@compiled
def end_turns(
    flows: Records, line: Ints, rate_bps: Floats, air_time: float, memory: Floats, next_ticket: Floats
) -> None:
    """A flow whose queue emptied goes to the back. So does the first in each slice, after a whole slot's air time.

    `air_time` is this slot's, over that of a whole one. What a turn takes beyond a slot comes off the flow's next.
    """
    slices, tickets, used_slots = 0, memory[0], memory[1]
    for row in line:
        slices = max(slices, flows[row].slice + 1)
    was_served = np.zeros(slices)
    for row in line:
        flow = flows[row]
        if flow.competes and rate_bps[row] > 0:
            used = used_slots[row] if used_slots[row] > 0 else 0.0  # A newcomer's is NaN.
            used += 0.0 if was_served[flow.slice] else air_time
            if used >= 1 or rate_bps[row] >= flow.sendable_bps:
                tickets[row], used = next_ticket[0], max(used - 1, 0.0)
                next_ticket[0] += 1
            used_slots[row], was_served[flow.slice] = used, 1
