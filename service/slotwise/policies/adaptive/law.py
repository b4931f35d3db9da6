"""One slot of the control law, in one compiled call."""

import math

import numpy as np

from slotwise.numeric import Floats, Record, Records, compiled, inner
from slotwise.policies.adaptive.load import afford, measure_capacity, weigh
from slotwise.policies.adaptive.parking import bring_back, is_overloaded, price_out, shed
from slotwise.policies.adaptive.pricing import follow_level, follow_lifts, set_prices
from slotwise.policies.adaptive.splitting import limit_grants
from slotwise.policies.adaptive.state import (
    CELL,
    CROWDED_OUT,
    LONGEST_GAP,
    MEMORY,
    NO_SIGNAL,
    NOW,
    PRICED_OUT,
    SERVED,
    SHORTEST_HORIZON,
    TOO_DEAR,
    Setting,
)
from slotwise.policies.adaptive.users import find_standing, follow_channel, follow_service, marginal_utility
from slotwise.radio.curves import LOG, Curves


@compiled
def control(
    users: Records, by_user: Floats, cell_memory: Floats, curves: Curves, ring: Records, setting: Setting
) -> tuple[Floats, Floats, Floats, float]:
    """The prices; `enough_bps`, perhaps empty; the row, standing and cost of each parked user; the rate margin."""
    count = len(users)
    memories, cell = by_user.reshape(-1).view(MEMORY), cell_memory.view(CELL)[0]
    nows, prices, parked = np.zeros(count, NOW), np.zeros(count), np.empty((count, 3))
    window, horizon = float(setting.window), max(setting.window, SHORTEST_HORIZON)

    _observe(users, memories, nows, cell, curves, setting)
    measure_capacity(nows, users, cell, setting.units, horizon)
    demanded, reserved, refilled = weigh(users, memories, nows, cell, window)
    price_out(memories, nows, cell, setting.max_price, setting.max_outage)
    bring_back(users, memories, nows, cell, horizon)
    if is_overloaded(cell, count):
        shed(memories, nows, cell, -np.inf, window)
    found = _judge(users, memories, nows, cell, curves, window, parked)
    follow_level(memories, nows, cell, horizon)
    margin = afford(nows, demanded, reserved, refilled)
    set_prices(users, memories, nows, cell, ring, setting, prices)
    follow_lifts(memories, nows, cell, window)
    enough_bps = np.empty(count)
    limited = limit_grants(users, memories, nows, setting, enough_bps)
    return prices, enough_bps if limited else enough_bps[:0], parked[:found], margin


@inner
def _observe(
    users: Records, memories: Records, nows: Records, cell: Record, curves: Curves, setting: Setting
) -> None:
    count, horizon, heaviest = len(users), max(setting.window, SHORTEST_HORIZON), 0.0
    if math.isnan(cell.carried):
        cell.level = cell.level_slots = cell.common_lift = cell.full_slots = 0.0
        cell.mean_load = cell.strain = cell.failing = 0.0
        cell.carried = cell.spacing = 1.0
    elif 0 < setting.slots - cell.last_count <= LONGEST_GAP:
        cell.spacing += (setting.slots - cell.last_count - cell.spacing) / min(setting.slots + 1, horizon)
    cell.last_count = setting.slots
    for row in range(count):
        heaviest = max(heaviest, curves.weight[row])
    for row in range(count):  # A loop for each step, for speed.
        follow_channel(users[row], memories[row], cell, setting, count)
    for row in range(count):
        # A weight of 0 still has a demand.
        nows[row].weight = max(curves.weight[row], 1e-12 * heaviest, 1e-60)
        follow_service(users[row], memories[row], nows[row], horizon)
    for row in range(count):
        find_standing(users[row], memories[row], nows[row], float(setting.window), setting.slot_s)


@inner
def _judge(
    users: Records,
    memories: Records,
    nows: Records,
    cell: Record,
    curves: Curves,
    window: float,
    parked: Floats,
) -> int:
    """Set each user's floor, and count those who fall short. List the parked among them, and give their number."""
    horizon, going, found, failing = max(window, SHORTEST_HORIZON), math.exp(cell.level), 0, 0
    for row in range(len(users)):
        user, memory, now = users[row], memories[row], nows[row]
        concave = curves.kind[row] == LOG or now.demand_bps == 0
        if concave and now.cost > 1 and now.standing == SERVED:
            memory.parked_slots = max(memory.parked_slots, 1.0)
        parks = now.standing == SERVED and memory.parked_slots > 0
        if now.standing == SERVED and (concave if parks else math.isnan(now.deadline)):
            now.floor = marginal_utility(curves, row, now.weight, memory.average_bps)
        if user.delay_budget_s < np.inf:
            fails = memory.punctual_slots < window or math.isnan(now.deadline)
        else:
            fails = now.slack_slots < 0 and user.busy_slots >= min(user.age_slots, window)
            if user.backlog_bps == 0 and cell.level_slots:  # It will come back at the going price.
                worth = marginal_utility(curves, row, now.weight, memory.average_bps) * memory.channel_bps
                over = min(max(worth / going, 0.1), 10)
                moved_bps = memory.average_bps * (1 + 2 * (over - 1) / (over + 1) / horizon)
                memory.average_bps = min(max(moved_bps, 1e-4 * memory.channel_bps), memory.channel_bps)
        failing += fails and now.standing == SERVED and not parks
        if parks and fails and not (concave and memory.average_bps > 0.01 * now.demand_bps):
            now.standing = TOO_DEAR if now.cost > 1 else CROWDED_OUT
        if now.standing >= NO_SIGNAL:
            # The other reasons give no cost.
            told = now.standing == CROWDED_OUT or now.standing == PRICED_OUT
            parked[found, 0], parked[found, 1] = row, now.standing
            parked[found, 2] = np.rint(now.cost * 1e3) / 1e3 if told else 0.0
            found += 1
    cell.failing += (failing - cell.failing) / min(cell.full_slots / 2 + 1, horizon)
    return found
