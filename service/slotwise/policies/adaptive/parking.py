"""Under overload, set aside the users whose demands cost most for their weight, and bring them back."""

import math

import numpy as np

from slotwise.numeric import Record, Records, inner
from slotwise.policies.adaptive.load import MOST_COUNTED
from slotwise.policies.adaptive.state import PRICED_OUT, SERVED

_STRAINED = 0.1  # The mean urgency from which a load over 1 is believed.
_SMALL_CELL = 8  # With so few users the load is too rough a guide: parking waits until one really fails.
_TURN = 6.0  # Windows after which a parked user replaces an equal one. Each swap costs a window of outage.
_CLEAR_LEAD = 0.7  # In rank, with which it does so sooner: half the cost, or twice the weight.
_CREDIT = 0.3  # In rank, for having been parked all the time that is remembered.
_BAD_SPOT = 2.0  # A bit costs this many times what it does for the mean user.
_ROOMY = 0.87  # The most load at which a user is priced out. A fuller cell needs its outage for overload.
_RETURN_PRICE = 0.85  # Of the price at which a user was priced out.


@inner
def _rank(memory: Record, now: Record) -> float:
    """The higher, the sooner parked. Weight does little for a demand that the whole cell is far from meeting."""
    cost = min(max(now.cost, 1e-100), 1e50)
    return float(math.log(cost * max(cost, 1.0) ** 3 / now.weight) - _CREDIT * memory.parked_share)


@inner
def _is_served(memory: Record, now: Record) -> bool:
    return bool(now.standing == SERVED and now.cost > 0 and memory.parked_slots == 0)


@inner
def _park(memory: Record, now: Record, cell: Record) -> None:
    memory.parked_slots = 1.0
    cell.mean_load = max(cell.mean_load - min(now.cost, MOST_COUNTED), 0.0)


@inner
def is_overloaded(cell: Record, count: int) -> bool:
    """Whether the users who are served bear out a load over 1."""
    doubt = min((_SMALL_CELL / max(count, 1)) ** 2, 1.0) - 0.02
    return bool(max(cell.strain, 0.7 * cell.failing / max(count, 1)) > _STRAINED and cell.failing > doubt)


@inner
def shed(memories: Records, nows: Records, cell: Record, above: float, window: float) -> None:
    """Park users ranked `above` this, the worst first, until the rest fit. One user always stays."""
    while cell.mean_load > 1:
        worst, worst_rank, served = -1, -np.inf, 0
        for row in range(len(nows)):
            if nows[row].cost > 0 and memories[row].parked_slots == 0:
                served += 1
                rank = _rank(memories[row], nows[row])
                shortfall = max(-nows[row].slack_slots / window, 0.0)  # Who is short has less to lose.
                ranked = rank + shortfall / 2
                if rank > above and ranked > worst_rank and nows[row].standing == SERVED:
                    worst, worst_rank = row, ranked
        if worst < 0 or served == 1:
            return
        _park(memories[worst], nows[worst], cell)


@inner
def bring_back(users: Records, memories: Records, nows: Records, cell: Record, horizon: float) -> None:
    """Return one user: the best that fits, or else the best of all if worse ones can make room for it."""
    served, heaviest = 0, 0.0
    for row in range(len(nows)):
        served += nows[row].cost > 0 and memories[row].parked_slots == 0
        heaviest = max(heaviest, nows[row].weight)
    best, best_rank, best_fits = -1, np.inf, False
    for row in range(len(nows)):
        waited = memories[row].parked_slots
        rested = waited > 0 and not (served and waited < min(horizon / 2, users[row].age_slots / 4))
        if nows[row].standing != SERVED or not rested:
            continue
        # One more user adds diversity, which the capacity that was measured without it does not show.
        # A light user is not tried on that hope at a heavy one's risk.
        hope = 0.15 / max(served, 1) ** 1.3 * nows[row].weight / heaviest * (waited > 2 * horizon)
        room = 1 + hope - 0.02 * horizon / (horizon + waited)
        timed = users[row].delay_budget_s < np.inf and nows[row].deadline >= 0
        coped = timed and min(memories[row].punctual_slots, waited) > horizon  # On what others left.
        fits, rank = coped or cell.mean_load + nows[row].cost < room, _rank(memories[row], nows[row])
        if fits > best_fits or (fits == best_fits and rank < best_rank):
            best, best_rank, best_fits = row, rank, fits
    if best < 0:
        return
    bar = best_rank + (0.0 if memories[best].parked_slots >= _TURN * horizon else _CLEAR_LEAD)
    load, freed, worse = cell.mean_load + min(nows[best].cost, MOST_COUNTED), 0.0, 0
    for row in range(len(nows)):
        if not best_fits and _is_served(memories[row], nows[row]) and _rank(memories[row], nows[row]) > bar:
            freed, worse = freed + min(nows[row].cost, MOST_COUNTED), worse + 1
    if best_fits or worse == served or (worse and load - freed <= 1):
        memories[best].parked_slots, cell.mean_load = 0.0, load
        if not best_fits:
            shed(memories, nows, cell, bar, horizon)


@inner
def price_out(memories: Records, nows: Records, cell: Record, max_price: float, max_outage: float) -> None:
    """Park a user in a bad spot whose demand costs the others more than `max_price` times its weight.

    This trades outage for utility, so it is done only while the cell's outage target has room for it.
    A user whose queue is short is left alone: it takes no more than it must.
    """
    count = parked = 0
    unit_costs = weights = spent = 0.0
    for row in range(len(nows)):
        memory, now = memories[row], nows[row]
        if now.standing == SERVED and now.demand_bps > 0:
            count, parked, spent = count + 1, parked + (memory.parked_slots > 0), spent + memory.parked_share
            if memory.parked_slots == 0:
                unit_costs, weights = unit_costs + now.cost / now.demand_bps, weights + now.weight
    allowed, served = max_outage * count, count - parked
    if allowed < 0.5 or spent > allowed or not served or cell.full_slots < 16:
        return
    # A small cell rounds up, and evens that out over time.
    at_once = max(allowed, min(allowed + 0.5, 2.0), 1.0)
    stays_out = parked <= at_once and cell.mean_load < _ROOMY + 0.03
    going, worst, worst_price = math.exp(cell.level) * cell.carried / cell.spacing, -1, max_price
    for row in range(len(nows)):
        memory, now = memories[row], nows[row]
        if (
            now.standing != SERVED
            or now.cost <= _BAD_SPOT * unit_costs / served * now.demand_bps
            or not math.isnan(now.deadline)
            or now.short_queue
        ):
            continue
        price = going * now.cost / max(now.weight, weights / served)
        if memory.parked_slots == 0:
            if price > worst_price and cell.mean_load - now.cost < _ROOMY:
                worst, worst_price = row, price
        elif stays_out and now.cost < 1 and price > _RETURN_PRICE * max_price * (1 - now.cost):
            now.standing = PRICED_OUT  # Its return would raise the price by about 1 / (1 − cost).
    if worst >= 0 and parked + 1 <= at_once and spent < allowed * _RETURN_PRICE:
        _park(memories[worst], nows[worst], cell)
        nows[worst].standing = PRICED_OUT
