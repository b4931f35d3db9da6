"""One slot of the control law, in one compiled call."""

import math
from typing import Any, NamedTuple

import numpy as np

from slotwise.numeric import Floats, Records, compiled, inner
from slotwise.policies.adaptive.parking import MOST_COUNTED, bring_back, price_out, shed
from slotwise.policies.adaptive.pricing import follow_level, set_prices
from slotwise.policies.adaptive.state import (
    CELL,
    CROWDED_OUT,
    MEMORY,
    NO_SIGNAL,
    NOW,
    SERVED,
    SHORTEST_HORIZON,
    TOO_DEAR,
    Record,
)
from slotwise.policies.adaptive.users import LONGEST_GAP, follow, marginal_utility, measure_capacity
from slotwise.radio.utility import LOG, Curves


class Setting(NamedTuple):
    window: int
    slots: int
    units: int
    slot_s: float
    winning_gain: float
    """The SINR of the blocks that a user wins, after the carrier's gap, over its mean SINR."""
    lowest_sinr: float
    highest_sinr: float
    max_price: float
    max_outage: float


class Rules(NamedTuple):
    window: int
    slots: int
    affordable: float
    usual_cost: float


@compiled
def control(
    users: Records, by_name: Floats, cell_memory: Floats, of_curves: Any, ring: Records, given: Any, k: Floats
) -> tuple[Floats, Floats, float]:
    """The prices; the row, standing and cost of each parked user; and the rate margin."""
    setting, curves, count = Setting(*given), Curves(*of_curves), len(users)
    by_user = np.empty((count, len(by_name)))
    for name in range(len(by_name)):
        for row in range(count):
            by_user[row, name] = by_name[name, row]
    memories, cell = by_user.reshape(-1).view(MEMORY), cell_memory.view(CELL)[0]
    nows, prices, parked = np.zeros(count, NOW), np.zeros(count), np.empty((count, 3))
    window, horizon = float(setting.window), max(setting.window, SHORTEST_HORIZON)

    _observe(users, memories, nows, cell, curves, setting, k)
    measure_capacity(memories, nows, users, cell, setting.units, horizon)
    demanded, reserved = _weigh(users, memories, nows, cell, window, k)
    price_out(memories, nows, cell, setting.max_price, setting.max_outage * k[18])
    bring_back(users, memories, nows, cell, horizon, k)
    if cell.strain > k[19]:
        shed(memories, nows, cell, -np.inf, window)
    found, costs, weights = 0, 0.0, 0.0
    for row in range(count):
        memory, now = memories[row], nows[row]
        concave = curves.kind[row] == LOG or now.demand_bps == 0
        if concave and now.cost > 1 and now.standing == SERVED:
            memory.parked_slots = max(memory.parked_slots, 1.0)
        parks = now.standing == SERVED and memory.parked_slots > 0
        if now.standing == SERVED and (concave if parks else math.isnan(now.deadline)):
            now.floor = marginal_utility(curves, row, now.weight, memory.average_bps)
        if users[row].delay_budget_s < np.inf:
            costs, weights = costs + now.cost, weights + now.weight
            fails = memory.punctual_slots < window or math.isnan(now.deadline)
        else:
            fails = now.slack_slots < 0 and users[row].busy_slots >= min(users[row].age_slots, window)
            if users[row].backlog_bps == 0 and cell.level_slots:  # It comes back at the going price.
                over = (
                    marginal_utility(curves, row, now.weight, memory.average_bps)
                    * memory.channel_bps
                    / math.exp(cell.level)
                )
                moved_bps = memory.average_bps * min(max(over, 0.1), 10) ** (1 / horizon)
                memory.average_bps = min(max(moved_bps, 1e-4 * memory.channel_bps), memory.channel_bps)
        if parks and fails and not (concave and memory.average_bps > 0.01 * now.demand_bps):
            now.standing = TOO_DEAR if now.cost > 1 else CROWDED_OUT
        if now.standing >= NO_SIGNAL:
            parked[found, 0], parked[found, 1], parked[found, 2] = row, now.standing, now.cost
            found += 1
    follow_level(memories, nows, cell, horizon, k)
    affordable = min(max((1 - demanded) / max(reserved, 1e-60), k[20]), 1.0)
    set_prices(
        users,
        memories,
        nows,
        cell,
        ring,
        Rules(setting.window, setting.slots, affordable, max(costs / max(weights, 1e-60), 1e-60)),
        prices,
        k,
    )

    for name in range(len(by_name)):
        for row in range(count):
            by_name[name, row] = by_user[row, name]
    return prices, parked[:found], 1 + affordable * reserved / max(demanded, 1e-60)


@inner
def _observe(
    users: Records,
    memories: Records,
    nows: Records,
    cell: Record,
    curves: Curves,
    setting: Setting,
    k: Floats,
) -> None:
    count, horizon, heaviest = len(users), max(setting.window, SHORTEST_HORIZON), 0.0
    if math.isnan(cell.carried):
        cell.level = cell.level_slots = cell.common_lift = cell.full_slots = cell.mean_load = cell.strain = (
            0.0
        )
        cell.carried, cell.spacing = 1.0, 1.0
    elif 0 < setting.slots - cell.last_count <= LONGEST_GAP:
        cell.spacing += (setting.slots - cell.last_count - cell.spacing) / min(setting.slots + 1, horizon)
    cell.last_count = setting.slots
    for row in range(count):
        heaviest = max(heaviest, curves.weight[row])
    for row in range(count):
        user, memory, now = users[row], memories[row], nows[row]
        now.weight = max(curves.weight[row], 1e-12 * heaviest, 1e-60)  # A weight of 0 still has a demand.
        sinr = min(max(user.mean_sinr * setting.winning_gain, setting.lowest_sinr), setting.highest_sinr)
        nats, band_bps = math.log1p(sinr), max(user.band_bps, 1e-40)
        if setting.highest_sinr == np.inf:
            band_bps *= nats / math.log1p(sinr / 4)
        memory.channel_bps *= (nats / memory.nats) ** k[35]
        memory.nats = nats
        if math.isnan(memory.channel_bps):
            memory.lift = max(cell.common_lift, 0.0) if math.isnan(memory.lift) else memory.lift
            memory.mean_lift = memory.traffic_bps = memory.grant_bps = memory.lead_bps = (
                memory.lead_variance
            ) = 0.0
            memory.silent_slots = memory.parked_slots = memory.parked_share = 0.0
            memory.punctual_slots = 1e9
            memory.channel_bps, memory.average_bps = band_bps, band_bps / count
        if user.competes and memory.silent_slots > LONGEST_GAP:  # Back from a dead spot.
            memory.channel_bps, memory.average_bps = band_bps, band_bps / count
        elif user.competes or user.sendable_bps == 0:
            memory.channel_bps += (band_bps - memory.channel_bps) * min(
                user.elapsed_slots / min(user.age_slots + 1, k[21] * horizon), 1.0
            )
        follow(user, memory, now, float(setting.window), setting.slot_s, count, k)


@inner
def _weigh(
    users: Records, memories: Records, nows: Records, cell: Record, window: float, k: Floats
) -> tuple[float, float]:
    """Set each user's cost and reserve. Gives the shares of the cell that the demands and the reserves take."""
    demanded = reserved = needed = 0.0
    for row in range(len(users)):
        user, memory, now = users[row], memories[row], nows[row]
        if now.standing != SERVED and user.sendable_bps > 0:
            continue
        taken_bps = now.demand_bps
        if user.delay_budget_s < np.inf and not math.isnan(now.deadline):
            taken_bps = memory.traffic_bps
        elif user.backlog_bps <= now.demand_bps * window or user.busy_slots < min(window, user.age_slots):
            taken_bps = min(taken_bps, memory.traffic_bps)
        now.cost = taken_bps * math.exp(memory.mean_lift) / memory.channel_bps * cell.spacing / cell.carried
        margin = min((k[22] + k[23] * now.swing_slots) / window, 1.0)
        now.reserve = margin + min(k[24] * max(k[25] * margin - now.slack_slots / window, 0.0), 1.0)
        if memory.parked_slots == 0:
            cost, steady = min(now.cost, MOST_COUNTED), math.isnan(now.deadline)
            demanded, reserved = demanded + cost, reserved + cost * now.reserve * steady
            needed += cost * margin * steady
    load = demanded + k[26] * needed
    cell.mean_load += (load - cell.mean_load) / min(k[27], 1 + cell.full_slots / 4)
    return demanded, reserved
