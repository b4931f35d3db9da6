"""Each user's price: its marginal utility, or more if its demand or its deadline needs that."""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Record, Records, inlined, inner
from slotwise.policies.adaptive.state import LONGEST_GAP, SERVED, SHORTEST_HORIZON, Setting

_LEFTOVER = 1e-4  # A parked user's price over the going one.
_HIGHEST_LIFT = 6.0
_LONGEST_LOOK = 128
_GAIN = 0.11  # The lift for one slot of demand, over 1 + nats: a strong channel's bids lie closer together.
_RESCUE = 0.6  # The lift for a window in danger, in a cell with room.
_BARRIER = 0.5  # A queue's price rises as (the part of its time that is left) to minus this power,
_LAST_CALL = 0.99  # up to this part of its time.
_FORFEIT = 1.5  # The lift lost for a window on being late in a full cell: one more miss costs little.
_TRIAGE = 8.0  # More of the same if all the users are late, since then each late packet makes others late.
_HOPELESS = 2.0  # The lift lost by a queue that half the band could not drain in time.
_THRIFT = 0.25  # Where deadlines clash, cheap users win: prices fall as cost over weight to this power.
_WORTHWHILE = 0.3  # Of a slot. In a tight cell, a shorter queue waits half its time: narrow grants fade most.
_CALM = 20.0  # When all are urgent for coarse grants, urgency is damped, or it would drown out the channel.


@inner
def follow_level(memories: Records, nows: Records, cell: Record, horizon: float) -> None:
    """The going price is the marginal utility of the band that goes to users beyond their demands.

    It rises in ten slots and falls in two windows, since too low a price lets that surplus crowd demands out.
    """
    spent = shares = 0.0
    for row in range(len(nows)):
        memory, now = memories[row], nows[row]
        if now.standing == SERVED and now.floor > 0:
            held_bps = now.demand_bps * (memory.parked_slots == 0)
            surplus_bps = max(memory.average_bps - held_bps, 1e-2 * memory.average_bps)
            spent += now.floor * surplus_bps
            shares += surplus_bps / memory.channel_bps
    if spent > 0 and shares > 0:
        change = math.log(spent / shares) - cell.level
        cell.level_slots += 1
        step = 1 / min(10 if change > 0 else 2 * horizon, cell.level_slots)
        cell.level += change * step + (1 - step) * (change - min(max(change, -4), 4)) / 2


@inlined
def _steer(user: Record, memory: Record, now: Record, cell: Record, window: int) -> float:
    """Move the user's lift by what it was owed less what it received. Gives the step for a slot of its demand.

    One grant moves the lift by at most a half. A short queue may wait for a good block, so its lift takes a window.
    """
    grant_slots = memory.grant_bps / now.demand_bps
    patience = window * now.short_queue
    step = 1 / max((1 + memory.nats) / _GAIN + 2 * grant_slots, patience)
    steady = math.isnan(now.deadline)
    if user.busy_slots == 0 and not steady:  # Nothing is owed to an empty queue.
        memory.lift = max(cell.common_lift, 0.0)
    elif user.granted_bps >= 0 or user.lost_bps:
        # A queue that drains could never take a reserve, and its lift would climb until it drowned the channel out.
        reserve_bps = now.reserve * now.demand_bps * steady
        owed_bps = (user.demand_bps + reserve_bps) * min(user.elapsed_slots, LONGEST_GAP)
        memory.lift += step * (owed_bps - now.received_bps) / now.demand_bps
    lowest = -1 - step * grant_slots
    if now.floor > 0:
        lowest = max(lowest, math.log(now.floor * memory.channel_bps) - cell.level)
    memory.lift = min(max(memory.lift, lowest), _HIGHEST_LIFT)
    return float(step)


@inlined
def _danger(user: Record, now: Record, ring: Records, setting: Setting, notice: float) -> float:
    """From 0 to 1: how soon the user's window would fall under its demand if it got nothing more."""
    slack, window, per_bps = now.slack_slots, setting.window, 1 / now.demand_bps
    place = (setting.slots - window) % len(ring)
    for ahead in range(int(min(4 * notice, window, _LONGEST_LOOK))):
        leaving = ring[place, user.column]
        loss = (leaving.rate_bps - leaving.demand_bps) * per_bps + 1
        if slack < 0 or loss > slack:
            sheltered = max(window - user.busy_slots - 1, 0.0) * (user.busy_slots < user.age_slots)
            return math.exp(-max(ahead + slack / loss if slack > 0 else 0.0, sheltered) / notice)
        slack, place = slack - loss, place + 1 if place + 1 < len(ring) else 0
    return 0.0


class _Mood(NamedTuple):
    """How the cell stands in this slot."""

    room: float
    """From 0 at full load to 1 with a tenth to spare."""
    staleness: float
    """From 0 to 1, as link adaptation comes to trust the reports less than half."""
    tight: bool
    """Blocks are not to be wasted: the load is high, or someone is parked."""
    timed_cost: float
    """Over weight, of the users with a delay budget."""


@inner
def _mood(users: Records, memories: Records, nows: Records, cell: Record) -> _Mood:
    costs = weights = doubt = 0.0
    tight = cell.mean_load > 0.8
    for row in range(len(users)):
        tight |= memories[row].parked_slots > 0
        doubt += min(max(users[row].report_shrinkage, 0.0), 1.0)
        if users[row].delay_budget_s < np.inf:
            costs, weights = costs + nows[row].cost, weights + nows[row].weight
    room, staleness = (
        min(max(10 * (1 - cell.mean_load), 0.0), 1.0),
        max(2 * doubt / max(len(users), 1) - 1, 0.0),
    )
    return _Mood(room, staleness, tight, max(costs / max(weights, 1e-60), 1e-60))


@inlined
def _for_rate(
    user: Record, memory: Record, now: Record, cell: Record, ring: Records, setting: Setting, mood: _Mood
) -> tuple[float, float]:
    """The lift and the urgency of a demand, and of a short queue that can meet it by draining."""
    window, usual = setting.window, max(cell.common_lift, 0.0) + memory.mean_lift
    step = _steer(user, memory, now, cell, window)
    urgency = _danger(user, now, ring, setting, (1 + now.grant_slots / 2) * cell.spacing)
    # As if a grant and more were owed. A window that hangs on one grant is a deadline too.
    lift = memory.lift + urgency * step * (4 + now.grant_slots)
    lift += urgency * _RESCUE * mood.room * min(user.age_slots / window, 1.0)
    coarseness = now.grant_slots / max(window, SHORTEST_HORIZON)
    if urgency:
        lift -= _BARRIER * coarseness * math.log(1 - min(urgency, _LAST_CALL))
    if now.deadline >= 0:
        # It bids low until it has gathered a grant that is worth its blocks, or a quarter of its time has gone.
        gathered = user.sendable_bps / (_WORTHWHILE * user.band_bps)
        ripe = min(max(gathered, 4 * now.deadline), 1.0)
        lift += _BARRIER * math.log(ripe / (1 - min(now.deadline, _LAST_CALL) ** 2))
        urgency = min(now.deadline, 1.0) ** 4
        if mood.tight and now.deadline < 0.5 and gathered < 1:
            return math.log(_LEFTOVER) - 1 + lift - usual, urgency  # Even a parked user goes first.
    return usual + (lift - usual) / (1 + _CALM * cell.strain * min(coarseness, 0.5)), urgency


@inlined
def _for_deadline(
    user: Record, memory: Record, now: Record, cell: Record, setting: Setting, mood: _Mood, count: int
) -> tuple[float, float]:
    """The lift and the urgency of a queue with a delay budget."""
    forfeit = (_FORFEIT + _TRIAGE * cell.failing / count) * (1 - mood.room)
    lift = max(cell.common_lift, 0.0) - forfeit * max(1 - memory.punctual_slots / setting.window, 0.0)
    lift -= math.log(min(max(cell.mean_load, 0.02), 1.0))  # In a light cell nothing is won by waiting.
    lift -= _THRIFT * math.log(max(now.cost / now.weight / mood.timed_cost, 1e-3))
    lift -= _BARRIER * math.log(1 - min(now.deadline, _LAST_CALL))
    if user.head_delay_s + 2 * setting.slot_s * user.backlog_bps / memory.channel_bps > user.delay_budget_s:
        lift -= _HOPELESS
    return lift, 1.0 if memory.punctual_slots < setting.window / 10 else 0.0


@inner
def set_prices(
    users: Records,
    memories: Records,
    nows: Records,
    cell: Record,
    ring: Records,
    setting: Setting,
    prices: Floats,
) -> None:
    going, mood = math.exp(cell.level), _mood(users, memories, nows, cell)
    strain = costs = 0.0
    for row in range(len(users)):
        user, memory, now = users[row], memories[row], nows[row]
        lift, urgency = -np.inf, 0.0
        if now.standing == SERVED and memory.parked_slots == 0:
            if now.demand_bps > 0:
                lift, urgency = _for_rate(user, memory, now, cell, ring, setting, mood)
            if now.deadline >= 0 and user.delay_budget_s < np.inf:
                lift, urgency = _for_deadline(user, memory, now, cell, setting, mood, len(users))
            if mood.staleness:  # A stale report's peak is no reason to be served.
                lift -= mood.staleness * math.log(user.band_bps / memory.channel_bps)
            strain, costs = strain + now.cost * urgency, costs + now.cost
        prices[row] = lift
    for row in range(len(users)):
        user, memory, now, lift = users[row], memories[row], nows[row], prices[row]
        prices[row] = 0.0
        if user.competes:
            if lift > -np.inf or (now.floor > 0 and now.standing == SERVED):
                earnest = math.exp(lift)
            else:
                earnest = _LEFTOVER / (1 + min(user.window_rate_bps / max(now.demand_bps, 1e-60), 1.0))
            prices[row] = min(max(going * earnest / memory.channel_bps, now.floor), 1e150)
    cell.strain += (strain / max(costs, 1e-60) - cell.strain) / 5


@inner
def _is_steered(memory: Record, now: Record) -> bool:
    held = now.standing == SERVED and memory.parked_slots == 0 and now.demand_bps > 0
    return bool(held and math.isnan(now.deadline))


@inner
def follow_lifts(memories: Records, nows: Records, cell: Record, window: float) -> None:
    """Learn what each user's bits really cost from how far its lift stays above the others'."""
    horizon, lifts, shares = max(window, SHORTEST_HORIZON), 0.0, 0.0
    for row in range(len(nows)):
        if _is_steered(memories[row], nows[row]):
            lifts, shares = lifts + nows[row].cost * memories[row].lift, shares + nows[row].cost
    cell.common_lift = lifts / shares if shares > 0 else cell.common_lift * (1 - 1 / horizon)
    # So high a lift buys nothing, and would leave none to spare.
    excess = max(cell.common_lift - _HIGHEST_LIFT / 2, 0.0)
    cell.common_lift -= excess
    for row in range(len(nows)):
        memory = memories[row]
        memory.lift -= excess
        if _is_steered(memory, nows[row]):
            change = memory.lift - cell.common_lift - memory.mean_lift
            memory.mean_lift += change / max(window, 2 * SHORTEST_HORIZON)
        else:  # What was learnt of it fades, so in the end a parked user is tried again.
            memory.mean_lift *= 1 - 1 / (horizon * (8 if memory.parked_slots else 1))
            if memory.parked_slots:
                memory.lift = cell.common_lift + memory.mean_lift
