"""Under overload, set aside the users whose demands cost most for their weight, and bring them back."""

import math

import numpy as np

from slotwise.numeric import Floats, compiled
from slotwise.policies.adaptive import state as at
from slotwise.policies.adaptive.state import Users

_MOST_COUNTED = 2.0  # Of one user's cost in the load, so that the load forgets a hopeless user at once.
_LOAD_SLOTS = 6.0
_HEADROOM = 0.03  # Of the cell, asked of a user who returns. It shrinks as the user waits.
_LEAST_WAIT = 0.5  # Windows.
_TURN = 6.0  # Windows after which a parked user replaces an equal one. Each swap costs a window of outage.
_CLEAR_LEAD = 0.7  # In rank, with which it does so sooner: half the cost, or twice the weight.
_MEMORY = 32.0  # Windows over which time spent parked is remembered.
_CREDIT = 0.3  # In rank, for having been parked all that time.
_BAD_SPOT = 2.0  # A bit costs this many times what it does for the mean user.
_RETURN_PRICE = 0.85  # Of the price at which a user was parked.
_SETTLING_SLOTS = 16
_FEW_USERS = 8  # With more than this, one more adds next to no multiuser diversity.


@compiled
def follow_load(memory: Floats, cell: Floats, users: Users, horizon: float) -> bool:
    """Smooth the load. Says whether there is anything to decide: it is too high, or someone is parked."""
    load = dearest = unevenness = 0.0
    waiting = False
    for user in range(len(users.cost)):
        parked, spacing = memory[at.PARKED_SLOTS, user] > 0, memory[at.SPACING, user]
        memory[at.PARKED_SHARE, user] += (parked - memory[at.PARKED_SHARE, user]) / (_MEMORY * horizon)
        if users.standing[user] == at.SERVED:
            waiting |= parked
            if not parked:
                load += min(users.cost[user], _MOST_COUNTED) * spacing
                unevenness += users.cost[user] * (spacing - 1)
                dearest = max(dearest, users.cost[user])
    # Where users come and go from slot to slot, one slot says less of the load.
    slots = 1.0 if dearest > _MOST_COUNTED else _LOAD_SLOTS + 64 * min(unevenness, 1.0)
    cell[at.LOAD] += (load - cell[at.LOAD]) / min(slots, 1 + cell[at.FULL_SLOTS] / 4)
    return waiting or bool(cell[at.LOAD] > 1)


@compiled
def price_out(
    memory: Floats, cell: Floats, users: Users, weight: Floats, max_price: float, max_outage: float
) -> None:
    """Park a user in a bad spot whose demand costs the others more than `max_price` times its weight.

    This trades outage for utility, so it is done only while the cell's outage target has room for it.
    """
    count = parked = 0
    unit_costs = weights = spent = 0.0
    for user in range(len(weight)):
        if users.standing[user] == at.SERVED:
            count += 1
            spent += memory[at.PARKED_SHARE, user]
            if memory[at.PARKED_SLOTS, user] > 0:
                parked += 1
            else:
                unit_costs += memory[at.UNIT_COST, user]
                weights += weight[user]
    allowed, served = max_outage * count, count - parked
    if allowed < 0.5 or spent > allowed or not served or cell[at.FULL_SLOTS] < _SETTLING_SLOTS:
        return
    at_once = max(
        allowed, min(allowed + 1, 2.0)
    )  # A small cell rounds up, and keeps to the target over time.
    worst, worst_price = -1, max_price
    for user in range(len(weight)):
        if users.standing[user] != at.SERVED or memory[at.UNIT_COST, user] < _BAD_SPOT * unit_costs / served:
            continue
        cost = users.cost[user]
        price = cell[at.GOING_PRICE] * cell[at.CAPACITY] * cost / max(weight[user], weights / served)
        if memory[at.PARKED_SLOTS, user] == 0:
            if price > worst_price:
                worst, worst_price = user, price
        elif parked <= at_once and cost < 1 and price > _RETURN_PRICE * max_price * (1 - cost):
            users.standing[user] = at.PRICED_OUT  # Its return would raise the price by about 1 / (1 − cost).
    if worst >= 0 and parked + 1 <= at_once and spent < allowed * _RETURN_PRICE:
        memory[at.PARKED_SLOTS, worst], users.standing[worst] = 1.0, at.PRICED_OUT
        cell[at.LOAD] = max(cell[at.LOAD] - min(users.cost[worst], _MOST_COUNTED), 0.0)


@compiled
def rank_users(memory: Floats, users: Users, weight: Floats) -> Floats:
    """The higher, the sooner parked. NaN for a user who does not compete."""
    rank = np.empty(len(weight))
    for user in range(len(weight)):
        cost = max(users.cost[user], 1e-100)
        rank[user] = math.log(cost / weight[user]) - _CREDIT * memory[at.PARKED_SHARE, user]
        if cost > 1:  # Weight does little for a demand that the whole cell is far from meeting.
            rank[user] += 3 * math.log(cost)
        if users.standing[user] != at.SERVED:
            rank[user] = np.nan
    return rank


@compiled
def bring_back(
    memory: Floats, cell: Floats, users: Users, rank: Floats, sinr: Floats, age: Floats, horizon: float
) -> float:
    """Return one user: the best that fits, or else the best of all if worse ones can make room for it.

    Gives the rank above which users may be parked for it, or infinity.
    """
    served = 0
    for user in range(len(rank)):
        served += users.standing[user] == at.SERVED and memory[at.PARKED_SLOTS, user] == 0
    best, best_fits, best_growth = -1, False, 1.0
    for user in range(len(rank)):
        waited = memory[at.PARKED_SLOTS, user]
        if users.standing[user] != at.SERVED or waited == 0:
            continue
        if served and waited < min(_LEAST_WAIT * horizon, age[user] / 4):
            continue
        growth = 1.0
        if 0 < served < _FEW_USERS and waited > 2 * horizon:
            growth += 0.7 * _selectivity(sinr, user) / (served**1.3 * (users.efficiency[user] + 0.5))
        fits = cell[at.LOAD] + users.cost[user] < growth - _HEADROOM * horizon / (horizon + waited)
        if best < 0 or fits > best_fits or (fits == best_fits and rank[user] < rank[best]):
            best, best_fits, best_growth = user, fits, growth
    if best < 0:
        return np.inf
    bar = rank[best] + (0.0 if memory[at.PARKED_SLOTS, best] >= _TURN * horizon else _CLEAR_LEAD)
    load = cell[at.LOAD] + min(users.cost[best], _MOST_COUNTED)
    if best_fits:
        cell[at.CAPACITY] *= best_growth
        load /= best_growth
    else:
        freed, worse = 0.0, 0
        for user in range(len(rank)):
            if memory[at.PARKED_SLOTS, user] == 0 and rank[user] > bar:
                freed += min(users.cost[user], _MOST_COUNTED)
                worse += 1
        if worse < served and (worse == 0 or load - freed > 1):
            return np.inf
    memory[at.PARKED_SLOTS, best], cell[at.LOAD] = 0.0, load
    return float(bar)


@compiled
def _selectivity(sinr: Floats, user: int) -> float:
    """How much the user's SINR varies over the band: 0 if flat, about 1 under Rayleigh fading."""
    total = squares = 0.0
    for n in range(sinr.shape[1]):
        total += sinr[user, n]
        squares += sinr[user, n] * sinr[user, n]
    return min(max(squares * sinr.shape[1] / (total * total) - 1, 0.0), 1.0)


@compiled
def shed(memory: Floats, cell: Floats, users: Users, rank: Floats, above: float) -> None:
    """Park users ranked `above` this, the worst first, until the rest fit. One user always stays."""
    while cell[at.LOAD] > 1:
        worst, worst_rank, served = -1, -np.inf, 0
        for user in range(len(rank)):
            if users.standing[user] == at.SERVED and memory[at.PARKED_SLOTS, user] == 0:
                served += 1
                # A user whose window is short already loses less by being parked.
                ranked = rank[user] + max(1 - users.fill[user], 0.0) / 2
                if rank[user] > above and ranked > worst_rank:
                    worst, worst_rank = user, ranked
        if worst < 0 or served == 1:
            return
        memory[at.PARKED_SLOTS, worst] = 1.0
        cell[at.LOAD] = max(cell[at.LOAD] - min(users.cost[worst], _MOST_COUNTED), 0.0)
