"""Following each user: its channel, its traffic, how evenly it is served, and what its demand costs."""

import math

import numpy as np

from slotwise.numeric import Floats, Records, inner
from slotwise.policies.adaptive.state import IDLE, NO_SIGNAL, SERVED, SHORTEST_HORIZON, Record
from slotwise.radio.utility import LOG, POINTS, SIGMOID, Curves, utility_at

LONGEST_GAP = 32
"""A longer one is a break in service, which is not made up for."""
_TAIL = 1e-4  # Every curve is taken to go on rising a little, so that capacity nobody values is shared too.


@inner
def follow(
    user: Record, memory: Record, now: Record, window: float, slot_s: float, count: int, k: Floats
) -> None:
    """Move the user's averages on, and see how it stands."""
    horizon, elapsed = max(window, SHORTEST_HORIZON), min(user.elapsed_slots, LONGEST_GAP)
    now.demand_bps = (
        user.window_demand_bps if user.sends_demand and user.window_demand_bps else user.demand_bps
    )
    competed, granted_bps = not math.isnan(memory.granted_bps), memory.granted_bps
    now.received_bps = (granted_bps if competed else 0.0) - user.lost_bps
    step = min(elapsed / min(user.age_slots + 1, horizon), 1.0)
    offered_bps = (
        min(user.arrived_bps / elapsed, 1e3 * user.band_bps) if user.backlog_bps < np.inf else user.band_bps
    )
    memory.traffic_bps += step * (offered_bps - memory.traffic_bps)
    if competed:
        rate_bps = now.received_bps / elapsed
        memory.average_bps = max(
            memory.average_bps + elapsed / (k[34] * horizon) * (rate_bps - memory.average_bps), 1e-60
        )
        if granted_bps > 0:
            memory.grant_bps += (granted_bps - memory.grant_bps) * (
                0.5 if granted_bps > memory.grant_bps else 0.1
            )
        memory.lead_bps += now.received_bps - elapsed * memory.average_bps
        memory.lead_bps *= max(1 - k[0] * elapsed / horizon, 0.0)
        memory.lead_variance += step * (memory.lead_bps**2 - memory.lead_variance)
    memory.parked_slots += elapsed * (memory.parked_slots > 0)
    memory.parked_share += ((memory.parked_slots > 0) - memory.parked_share) * elapsed / (32 * horizon)

    demand_bps = max(now.demand_bps, 1e-60)
    now.swing_slots = min(
        max(k[28] * math.sqrt(memory.lead_variance), k[29] * memory.grant_bps) / demand_bps, window / 3
    )
    now.slack_slots = (
        (user.window_rate_bps - user.window_demand_bps) / demand_bps * min(user.age_slots, window)
    )
    now.deadline = np.nan
    if user.backlog_bps * slot_s <= memory.channel_bps * user.delay_budget_s < np.inf:
        now.deadline = k[32] * (user.head_delay_s + slot_s) / user.delay_budget_s
    elif user.backlog_bps <= now.demand_bps * window and now.slack_slots < k[1] * window:
        now.deadline = (user.busy_slots + 1) / window
    memory.punctual_slots = (memory.punctual_slots + elapsed) * (
        user.head_delay_s + 2 * slot_s < user.delay_budget_s
    )
    if user.competes:
        now.standing, memory.silent_slots = SERVED, 0.0
    else:
        memory.silent_slots += elapsed * (user.sendable_bps > 0)
        lost = user.sendable_bps > 0 and memory.silent_slots > LONGEST_GAP and now.slack_slots < 0
        now.standing = NO_SIGNAL if lost and user.busy_slots >= min(user.age_slots, window) else IDLE
        if user.backlog_bps == 0 and user.delay_budget_s == np.inf:
            memory.parked_slots = 0.0


@inner
def marginal_utility(curves: Curves, row: int, weight: float, rate_bps: float) -> float:
    """The slope of the least concave curve over the user's. With no demand, that of weight × ln(rate)."""
    kind, demand_bps = curves.kind[row], curves.demand_bps[row]
    if demand_bps == 0:
        return weight / rate_bps
    slope = 0.0
    if kind == LOG:
        slope = weight / (math.log(2) * (demand_bps + rate_bps))
    elif kind == SIGMOID:
        slope = weight / demand_bps * max(3 * rate_bps / demand_bps - 2, 1.0) ** (-2 / 3)
    elif kind == POINTS:
        worth = utility_at(curves, row, rate_bps)
        for i in range(curves.points.shape[1]):
            if curves.points[row, i, 0] > rate_bps * 1.001:
                rise = curves.weight[row] * curves.points[row, i, 1] - worth
                slope = max(slope, rise / (curves.points[row, i, 0] - rate_bps))
    return float(slope + _TAIL * weight / max(rate_bps, demand_bps))


@inner
def measure_capacity(
    memories: Records, nows: Records, users: Records, cell: Record, units: int, horizon: float
) -> None:
    """What the last slot carried, if it left someone wanting more.

    A grant that drained its queue counts as the whole blocks that it took, since it could have waited to fill them.
    """
    carried, full, block = 0.0, False, cell.carried / units
    for row in range(len(users)):
        memory = memories[row]
        unit_cost = math.exp(memory.mean_lift) / memory.channel_bps
        carried += nows[row].received_bps * unit_cost
        if memory.granted_bps >= 0:
            if users[row].busy_slots > 0:
                full = True
            elif memory.granted_bps > 0:
                carried += max(block - memory.granted_bps * unit_cost, 0.0)
    if full:
        cell.full_slots += 1
        cell.carried += (min(max(carried, 0.0), 1e3) - cell.carried) / min(
            cell.full_slots + 1, 16 + horizon / 4
        )
        cell.carried = max(cell.carried, 1e-3)
