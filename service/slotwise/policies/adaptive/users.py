"""Following each user: its channel, its traffic, and how it stands against its demand and its deadline."""

import math

import numpy as np

from slotwise.numeric import Record, inlined, ln_1p
from slotwise.policies.adaptive.state import (
    IDLE,
    LONGEST_GAP,
    NO_SIGNAL,
    SERVED,
    SHORTEST_HORIZON,
    Setting,
)
from slotwise.radio.curves import LOG, POINTS, SIGMOID, Curves, utility_at

_TAIL = 1e-4  # Every curve is taken to go on rising a little, so that capacity nobody values is shared too.
_HARQ_SLOTS = 12  # Of a delay budget, and at most half of it, are kept for retransmissions.
_FAR = 1e3  # No fade or burst explains a rate that is this many times the whole band's.
_SPARE = 0.1  # With this part of a window in hand, a short queue that has stayed need not be drained.


@inlined
def follow_channel(user: Record, memory: Record, cell: Record, setting: Setting, count: int) -> None:
    """Move the user's mean rate with the whole band on. A newcomer starts with an even share of it."""
    horizon = max(setting.window, SHORTEST_HORIZON)
    sinr = min(max(user.mean_sinr * setting.winning_gain, setting.lowest_sinr), setting.highest_sinr)
    nats, band_bps = ln_1p(sinr), max(user.band_bps, 1e-40)
    span = 2 * horizon  # Longer than a slow fade, so that a peak shows as one.
    if setting.highest_sinr == np.inf:  # With no steps, a change in the mean SINR shows at once.
        span = horizon / 2
        band_bps *= nats / ln_1p(sinr / 4)
        memory.channel_bps *= nats / memory.nats
        if memory.channel_bps > _FAR * band_bps:  # A mean SINR was far below the reports, and has come back.
            memory.channel_bps = band_bps
    memory.nats = nats
    new = math.isnan(memory.channel_bps + memory.swing)
    if new:
        memory.lift = max(cell.common_lift, 0.0)
        memory.mean_lift = memory.swing = memory.traffic_bps = memory.grant_bps = 0.0
        memory.silent_slots = memory.parked_slots = memory.parked_share = 0.0
        memory.punctual_slots = 1e9
    if new or (user.competes and memory.silent_slots > LONGEST_GAP):  # Or back from a dead spot.
        memory.channel_bps, memory.average_bps = band_bps, band_bps / count
    elif user.competes or user.sendable_bps == 0:
        step = min(user.elapsed_slots / min(user.age_slots + 1, span), 1.0)
        change_bps = band_bps - memory.channel_bps
        memory.swing += step * (abs(change_bps) / max(band_bps, memory.channel_bps) - memory.swing)
        memory.channel_bps = (1 - step) * memory.channel_bps + step * band_bps


@inlined
def follow_service(user: Record, memory: Record, now: Record, horizon: float) -> None:
    """Move the averages of what the user is offered and what it gets."""
    elapsed, granted_bps = min(user.elapsed_slots, LONGEST_GAP), user.granted_bps
    competed, offered_bps = not math.isnan(granted_bps), user.band_bps
    if user.backlog_bps < np.inf:
        offered_bps = min(user.arrived_bps / elapsed, _FAR * user.band_bps)
    step = min(elapsed / min(user.age_slots + 1, 2 * horizon), 1.0)
    memory.traffic_bps += step * (offered_bps - memory.traffic_bps)
    now.received_bps = (granted_bps if competed else 0.0) - user.lost_bps
    if competed:
        moved_bps = memory.average_bps + (now.received_bps - elapsed * memory.average_bps) / horizon
        memory.average_bps = max(moved_bps, 1e-60)
    if granted_bps > 0:  # The larger grants are those that a window misses when they leave it.
        memory.grant_bps += (granted_bps - memory.grant_bps) / (2 if granted_bps > memory.grant_bps else 10)
    memory.parked_slots += elapsed * (memory.parked_slots > 0)
    memory.parked_share += ((memory.parked_slots > 0) - memory.parked_share) * elapsed / (32 * horizon)


@inlined
def find_standing(user: Record, memory: Record, now: Record, window: float, slot_s: float) -> None:
    """A short queue is best drained in time, which no count of its bits could better. A long one needs its rate."""
    elapsed = min(user.elapsed_slots, LONGEST_GAP)
    varies = user.sends_demand and user.window_demand_bps > 0
    now.demand_bps = user.window_demand_bps if varies else user.demand_bps
    demand_bps, span = max(now.demand_bps, 1e-60), min(user.age_slots, window)
    now.grant_slots = min(memory.grant_bps / demand_bps, window)
    now.slack_slots = (user.window_rate_bps - user.window_demand_bps) / demand_bps * span
    now.short_queue = user.backlog_bps <= now.demand_bps * window
    now.unit_cost = math.exp(memory.mean_lift) / memory.channel_bps
    now.own_traffic = user.backlog_bps < np.inf and memory.traffic_bps < 2 * now.demand_bps
    now.deadline, draining_slots = np.nan, 1 + user.backlog_bps / memory.channel_bps
    if user.backlog_bps * slot_s <= memory.channel_bps * user.delay_budget_s < np.inf:
        drained_s = user.head_delay_s + slot_s * draining_slots
        now.deadline = drained_s / max(user.delay_budget_s - _HARQ_SLOTS * slot_s, user.delay_budget_s / 2)
    elif now.short_queue and user.busy_slots < (window if now.slack_slots < _SPARE * window else window / 2):
        now.deadline = (user.busy_slots + draining_slots) / window
    punctual = user.head_delay_s + 2 * slot_s < user.delay_budget_s
    memory.punctual_slots = (memory.punctual_slots + elapsed) * punctual
    if user.competes:
        now.standing, memory.silent_slots = SERVED, 0.0
    else:
        memory.silent_slots += elapsed * (user.sendable_bps > 0)
        lost = user.sendable_bps > 0 and memory.silent_slots > LONGEST_GAP and now.slack_slots < 0
        now.standing = NO_SIGNAL if lost and user.busy_slots >= span else IDLE
        if user.backlog_bps == 0 and user.delay_budget_s == np.inf:
            memory.parked_slots = 0.0


@inlined
def marginal_utility(curves: Curves, row: int, weight: float, rate_bps: float) -> float:
    """The slope of the least concave curve over the user's. With no demand, that of weight × ln(rate)."""
    kind, demand_bps = curves.kind[row], curves.demand_bps[row]
    if demand_bps == 0:
        return weight / rate_bps
    slope = 0.0
    if kind == LOG:
        slope = weight / (math.log(2) * (demand_bps + rate_bps))
    elif kind == SIGMOID:
        slope = weight / demand_bps / np.cbrt(max(3 * rate_bps / demand_bps - 2, 1.0)) ** 2
    elif kind == POINTS:
        worth = utility_at(curves, row, rate_bps)
        for i in range(curves.points.shape[1]):
            if curves.points[row, i, 0] > rate_bps * 1.001:
                rise = curves.weight[row] * curves.points[row, i, 1] - worth
                slope = max(slope, rise / (curves.points[row, i, 0] - rate_bps))
    return float(slope + _TAIL * weight / max(rate_bps, demand_bps))
