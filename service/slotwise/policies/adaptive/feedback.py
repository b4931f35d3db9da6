"""The fast loop: each user's price follows what it was given against what it was meant to get."""

import math

import numpy as np

from slotwise.numeric import Floats, Ints, compiled
from slotwise.policies.adaptive import state as at
from slotwise.policies.adaptive.state import SHORTEST_HORIZON, Users

RATE_SUM, DEMAND_SUM = 0, 1
_STEP_NATS = 0.09  # What one slot's target, missed, adds to a bid. Rayleigh cells ring at twice this.
_GRANT_DROP = 2.0  # About the most that one grant takes off a log price.
_OFFSET_BOUND = 4.0
_TARGET_SMOOTHING = 1 / 16
_ADVANCE_SLOTS, _ADVANCE_GRANTS = 5.0, 1.5  # How far ahead of its target a user in danger may get.
_LONGEST_LOOK = 128
_LEFTOVER_PRICE = 1e-4  # Of the lowest price that is paid in earnest.


@compiled
def _price_step(efficiency: float, slots_per_grant: float) -> float:
    """The rise in a log price for one slot's target missed. A strong user's bid is more sensitive to it."""
    return 1 / ((1 + efficiency) / _STEP_NATS + max(slots_per_grant, 0.0) / _GRANT_DROP)


@compiled
def settle(
    memory: Floats, cell: Floats, users: Users, age: Floats, busy: Floats, last_bps: Floats, window: float
) -> None:
    """Move each price by the last slot that its user competed in, and measure the cell's capacity."""
    horizon = max(window, SHORTEST_HORIZON)
    carried = weighted = weights = 0.0
    full = False
    for user in range(len(age)):
        target_bps, memory[at.TARGET, user] = memory[at.TARGET, user], np.nan
        if math.isnan(target_bps):
            continue
        rate_bps = last_bps[user]
        carried += rate_bps * memory[at.UNIT_COST, user]
        full |= busy[user] > 0
        if target_bps == 0:
            continue
        usual_bps = memory[at.MEAN_TARGET, user] or target_bps
        usual_bps = memory[at.MEAN_TARGET, user] = usual_bps + _TARGET_SMOOTHING * (target_bps - usual_bps)
        pull = min(rate_bps / usual_bps / SHORTEST_HORIZON, 0.5)
        memory[at.BURST, user] += pull * (rate_bps - target_bps - memory[at.BURST, user])
        step = _price_step(users.efficiency[user], memory[at.BURST, user] / usual_bps)
        offset = memory[at.OFFSET, user] + step * (target_bps - rate_bps) / usual_bps
        ceiling = _OFFSET_BOUND if busy[user] > 0 else 0.0  # Nothing is owed to an empty queue.
        memory[at.OFFSET, user] = min(max(offset, -_OFFSET_BOUND), ceiling)
        if busy[user] > 0:
            weighted += usual_bps * memory[at.UNIT_COST, user] * memory[at.OFFSET, user]
            weights += usual_bps * memory[at.UNIT_COST, user]
    # Only the ratios of prices matter, so a shortfall that all share must not wind them up.
    for user in range(len(age)):
        if weights > 0 and busy[user] > 0 and memory[at.MEAN_TARGET, user] > 0:
            memory[at.OFFSET, user] -= weighted / weights
    if full and carried > 0:
        cell[at.FULL_SLOTS] += 1
        carried = min(max(carried, cell[at.CAPACITY] / 1e3, 1e-60), 1e60)
        cell[at.CAPACITY] += (carried - cell[at.CAPACITY]) / min(cell[at.FULL_SLOTS], 16 + horizon / 4)


@compiled
def set_prices(
    memory: Floats, cell: Floats, users: Users, age: Floats, rings: Floats, slot: int, columns: Ints
) -> Floats:
    """Prices in utility for each bit/s, raised for a user whose window is about to fall under its demand.

    `rings`, `slot` and `columns` are the ledger's. A parked user's price is so low that it wins only what
    nobody else can use.
    """
    window = rings.shape[1]
    oldest = slot % window
    prices, lowest = np.zeros(len(age)), 1e100
    for user in range(len(age)):
        if not memory[at.TARGET, user] > 0:
            continue
        log_price, column = memory[at.OFFSET, user], columns[user]
        if users.need_bps[user] > 0 and users.fill[user] < np.inf:
            demand_bps = users.need_bps[user] / memory[at.SPACING, user] / (1 + users.margin[user])
            spread = max(memory[at.BURST, user], 0.0) / users.need_bps[user]
            notice = (1 + spread / 2) * memory[at.SPACING, user]
            slack_bps = (users.fill[user] - 1) * demand_bps * min(age[user], window)
            danger, row = 0.0, oldest
            for ahead in range(int(min(4 * notice, window, _LONGEST_LOOK))):
                loss_bps = rings[RATE_SUM, row, column] - rings[DEMAND_SUM, row, column] + demand_bps
                if slack_bps < 0 or loss_bps > slack_bps:
                    danger = math.exp(-(ahead + slack_bps / loss_bps) / notice) if slack_bps > 0 else 1.0
                    break
                slack_bps -= loss_bps
                row = row + 1 if row + 1 < window else 0
            advance = _ADVANCE_SLOTS + _ADVANCE_GRANTS * spread
            log_price += danger * advance * _price_step(users.efficiency[user], spread)
        prices[user] = cell[at.GOING_PRICE] * math.exp(log_price) / users.efficiency[user]
        lowest = min(lowest, prices[user])
    for user in range(len(age)):
        if memory[at.TARGET, user] == 0:
            earnest = lowest if lowest < 1e100 else cell[at.GOING_PRICE] / users.efficiency[user]
            prices[user] = _LEFTOVER_PRICE * earnest / (1 + min(users.fill[user], 1.0))
    return prices
