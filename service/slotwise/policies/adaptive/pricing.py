"""Each user's price: its marginal utility, or more if its demand or its deadline needs that."""

import math

import numpy as np

from slotwise.numeric import Floats, Records, inner
from slotwise.policies.adaptive.state import SERVED, SHORTEST_HORIZON, Record
from slotwise.policies.adaptive.users import LONGEST_GAP

_LEFTOVER = 1e-4  # A parked user's price over the going one.
_HIGHEST_LIFT = 6.0
_LONGEST_LOOK = 128


@inner
def follow_level(memories: Records, nows: Records, cell: Record, horizon: float, k: Floats) -> None:
    """The going price is the marginal utility of the band that goes to users beyond their demands."""
    spent = shares = 0.0
    for row in range(len(nows)):
        memory, now = memories[row], nows[row]
        if now.standing == SERVED and now.floor > 0:
            surplus_bps = max(
                memory.average_bps - now.demand_bps * (memory.parked_slots == 0), 1e-2 * memory.average_bps
            )
            spent += now.floor * surplus_bps
            shares += surplus_bps / memory.channel_bps
    if spent > 0 and shares > 0:
        change = math.log(spent / shares) - cell.level
        cell.level_slots += 1
        step = max(k[2] if change > 0 else k[3] / horizon, 1 / cell.level_slots)
        cell.level += change * step + (1 - step) * (change - min(max(change, -4), 4)) / 2


@inner
def steer(user: Record, memory: Record, now: Record, cell: Record, reserve: float, k: Floats) -> float:
    """Move the user's lift by what it was owed less what it received. Gives the step for a slot of its demand."""
    demand_bps = max(now.demand_bps, 1e-60)
    step = 1 / ((1 + memory.nats) / k[4] + memory.grant_bps / demand_bps / k[5])
    if user.busy_slots == 0 and not math.isnan(now.deadline):  # Nothing is owed to an empty queue.
        memory.lift = max(cell.common_lift, 0.0)
    elif memory.granted_bps >= 0 or user.lost_bps:
        owed_bps = (user.demand_bps + reserve * demand_bps) * min(user.elapsed_slots, LONGEST_GAP)
        memory.lift += step * (owed_bps - now.received_bps) / demand_bps
    lowest = -k[6] - step * memory.grant_bps / demand_bps
    memory.lift = min(max(memory.lift, lowest), _HIGHEST_LIFT)
    if now.floor > 0:
        memory.lift = max(
            memory.lift, min(math.log(now.floor * memory.channel_bps) - cell.level, _HIGHEST_LIFT)
        )
    return float(step)


@inner
def danger(user: Record, now: Record, ring: Records, slots: int, window: int, notice: float) -> float:
    """From 0 to 1: how soon the user's window would fall under its demand if it got nothing more."""
    slack = now.slack_slots
    for ahead in range(int(min(4 * notice, window, _LONGEST_LOOK))):
        leaving = ring[(slots - window + ahead) % len(ring), user.column]
        loss = (leaving.rate_bps - leaving.demand_bps) / now.demand_bps + 1
        if slack < 0 or loss > slack:
            sheltered = max(window - user.busy_slots - 1, 0.0) * (user.busy_slots < user.age_slots)
            return math.exp(-max(ahead + slack / loss if slack > 0 else 0.0, sheltered) / notice)
        slack -= loss
    return 0.0


@inner
def set_prices(
    users: Records,
    memories: Records,
    nows: Records,
    cell: Record,
    ring: Records,
    rules: Record,
    prices: Floats,
    k: Floats,
) -> None:
    window, horizon = rules.window, max(rules.window, SHORTEST_HORIZON)
    going = math.exp(cell.level)
    lifts = shares = strain = costs = 0.0
    for row in range(len(users)):
        user, memory, now = users[row], memories[row], nows[row]
        lift, urgency = -np.inf, 0.0
        if now.standing == SERVED and memory.parked_slots == 0:
            if now.demand_bps > 0:
                step = steer(user, memory, now, cell, now.reserve * rules.affordable, k)
                notice = (1 + k[7] * now.swing_slots) * cell.spacing
                urgency = danger(user, now, ring, rules.slots, window, notice)
                lift = memory.lift + urgency * step * (k[8] + k[9] * now.swing_slots)
            if not math.isnan(now.deadline):
                timed = user.delay_budget_s < np.inf
                base = max(cell.common_lift, 0.0)
                if timed:
                    lift = (
                        base + k[13] - k[30] * math.log(max(now.cost / now.weight / rules.usual_cost, 1e-3))
                    )
                    lift -= k[31] * (memory.punctual_slots < window)
                lift = lift - (k[10] if timed else k[11]) * math.log(1 - min(now.deadline, k[12]))
                urgency = min(now.deadline, 1.0) ** k[33]
            elif now.demand_bps > 0:
                lifts, shares = lifts + now.cost * memory.lift, shares + now.cost
            strain, costs = strain + now.cost * urgency, costs + now.cost
        if user.competes:
            leftover = _LEFTOVER / (1 + min(user.window_rate_bps / max(now.demand_bps, 1e-60), 1.0))
            earnest = (
                math.exp(lift) if lift > -np.inf or (now.floor > 0 and now.standing == SERVED) else leftover
            )
            prices[row] = min(max(going * earnest / memory.channel_bps, now.floor), 1e150)
    cell.common_lift = lifts / shares if shares > 0 else cell.common_lift * (1 - 1 / horizon)
    cell.strain += (strain / max(costs, 1e-60) - cell.strain) * k[14]
    for row in range(len(users)):
        memory, now = memories[row], nows[row]
        if (
            now.standing == SERVED
            and memory.parked_slots == 0
            and now.demand_bps > 0
            and math.isnan(now.deadline)
        ):
            memory.mean_lift += (memory.lift - cell.common_lift - memory.mean_lift) / max(
                k[15] * window, 2 * SHORTEST_HORIZON
            )
        else:  # What was learnt of it fades, so in the end a parked user is tried again.
            memory.mean_lift *= 1 - 1 / (horizon * (8 if memory.parked_slots else 1))
            if memory.parked_slots:
                memory.lift = cell.common_lift + memory.mean_lift
