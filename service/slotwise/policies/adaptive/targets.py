"""Each user's target rate: its need, then a reserve against bad luck, then what it buys at the going price."""

import math

import numpy as np

from slotwise.numeric import Bools, Floats, compiled
from slotwise.policies.adaptive import state as at
from slotwise.policies.adaptive.state import SHORTEST_HORIZON, Users
from slotwise.radio.demand import bought_bps, choke_price, tangent_bps
from slotwise.radio.utility import POINTS, Curves

_RESERVE_DEVIATIONS, _RESERVE_GRANTS = 3.5, 1.3  # What a window should hold beyond its demand.
_REFILL = 4.0  # A window that is short asks to be made up in a quarter of its length.
_TAIL = 1e-4  # Every curve is taken to go on rising a little, so that capacity nobody values is shared too.
_LEAST_SPARE = 0.005
_PRICE_GAIN = 0.25
_OUTAGE_FOR_MARGIN = 0.15  # At this outage for each unit of margin, more margin parks as many as it saves.
_MARGIN_GAIN = 0.15  # Its relative fall in a window with no outage.


@compiled
def set_targets(memory: Floats, cell: Floats, users: Users, curves: Curves, window: float) -> bool:
    """Share out the whole capacity, and move the going price. Says whether the reserves were cut short."""
    count, highest = len(users.cost), 0.0
    for user in range(count):
        if users.standing[user] == at.SERVED:
            # A named curve's choke price is within a factor of 1.5 of this, which is far quicker to get.
            choke = curves.weight[user] / curves.demand_bps[user]
            if curves.kind[user] == POINTS:
                choke = choke_price(curves, user)
            highest = max(highest, choke / memory[at.UNIT_COST, user])
    if highest == 0:
        return False
    going_price = min(max(cell[at.GOING_PRICE] or highest / 4, 1e-30 * highest), 2 * highest)

    reserve_bps, extra_bps = np.zeros(count), np.zeros(count)
    needed = reserved = wanted = elasticity = 0.0
    for user in range(count):
        if users.standing[user] != at.SERVED:
            continue
        share = memory[at.UNIT_COST, user] / cell[at.CAPACITY]
        price, spacing = going_price * memory[at.UNIT_COST, user], memory[at.SPACING, user]
        need_bps, intake_bps, tail_bps = users.need_bps[user], users.intake_bps[user], 0.0
        # A curve that values less than the demand still buys when its demand is not held, or cannot be.
        parked = memory[at.PARKED_SLOTS, user] > 0
        buys_only = (parked or users.cost[user] > 1) and tangent_bps(curves, user) < curves.demand_bps[user]
        if not (parked or buys_only):
            spread = max(memory[at.BURST, user], 0.0) / need_bps
            comfort = (_RESERVE_DEVIATIONS * math.sqrt(spread) + _RESERVE_GRANTS * spread) * spacing / window
            refill = min(_REFILL * max(1 + min(comfort, users.margin[user]) - users.fill[user], 0.0), 1.0)
            reserve_bps[user] = min(need_bps * (max(comfort - users.margin[user], 0.0) + refill), 1 / share)
            tail_bps = _TAIL * curves.weight[user] / price
        else:
            need_bps = users.need_bps[user] = 0.0
            if not buys_only:
                continue
        held_bps = need_bps + reserve_bps[user]
        beyond_bps = max(bought_bps(curves, user, price) * spacing - held_bps, 0.0)
        extra_bps[user] = min(beyond_bps + tail_bps, 4 / share)
        if buys_only and beyond_bps > 0:  # Well under its demand, a purchase swings with the price.
            elasticity += share * curves.demand_bps[user] * spacing
        needed += share * min(need_bps, intake_bps)
        reserved += share * min(reserve_bps[user], max(intake_bps - need_bps, 0.0))
        wanted += share * min(extra_bps[user], max(intake_bps - held_bps, 0.0))

    spare = max(1 - needed, 0.0)
    reserve_part = spare / reserved if reserved > spare else 1.0
    spare = max(spare - reserved, 0.0)
    extra_part = spare / max(wanted, 1e-3 * spare, 1e-100)
    for user in range(count):
        if users.standing[user] == at.SERVED:
            above_bps = reserve_part * reserve_bps[user] + extra_part * extra_bps[user]
            memory[at.TARGET, user] = users.need_bps[user] / max(needed, 1.0) + above_bps
            if memory[at.TARGET, user] == 0:
                memory[at.MEAN_TARGET, user] = 0.0
                users.standing[user] = at.TOO_DEAR if users.cost[user] > 1 else at.CROWDED_OUT
        elif users.standing[user] == at.PRICED_OUT:
            memory[at.TARGET, user] = memory[at.MEAN_TARGET, user] = 0.0
    excess = max(1 + wanted - max(spare, _LEAST_SPARE), 0.01)
    cell[at.GOING_PRICE] = going_price * excess ** (1 / (1 / _PRICE_GAIN + min(elasticity, 100.0)))
    return reserve_part < 1


@compiled
def learn_margin(memory: Floats, cell: Floats, users: Users, in_outage: Bools, window: float) -> None:
    """Widen the margin while it saves more users from outage than it parks, and narrow it otherwise."""
    served = failed = 0
    margins = 0.0
    for user in range(len(in_outage)):
        if users.standing[user] == at.SERVED and memory[at.STEADY, user] >= window:
            served += 1
            failed += in_outage[user]
            margins += users.margin[user]
    if served > 1:
        excess = min(failed / (_OUTAGE_FOR_MARGIN * margins) - 1, 3.0)
        margin = cell[at.MARGIN] * (1 + _MARGIN_GAIN * excess / max(window, SHORTEST_HORIZON))
        cell[at.MARGIN] = min(max(margin, 0.1 / window), 1.0)
