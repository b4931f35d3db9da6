"""Local search over whole blocks: who owns each one, and the CQI level that each grant is powered to."""

import numpy as np

from slotwise.numeric import Floats, Ints, Owners, Record, Records, compiled, inner, record_type
from slotwise.radio.curves import Curves, utility_at

# A user's blocks: their total width, their total nats, the nats of the worst, and the utility they give.
HOLDING = record_type([("width", float), ("nats", float), ("worst_nats", float), ("worth", float)])


@compiled
def raise_levels(worth: Floats, cost: Floats, thresholds: Floats, spare: float, level: Ints) -> None:
    """Keep raising the CQI `level` that buys the most utility for its power, until `spare` power buys none.

    `worth` has shape (users, levels). A user's power is its `cost` times the SINR threshold of its level.
    """
    while True:
        user, target, target_power, best = -1, 0, 0.0, 0.0
        for k in range(len(level)):
            now = level[k]
            for to in range(now + 1, len(thresholds)):
                power, gain = cost[k] * (thresholds[to] - thresholds[now]), worth[k, to] - worth[k, now]
                if power <= spare * (1 + 1e-10) and gain > best * power:
                    user, target, target_power, best = k, to, power, gain / power
        if user < 0:
            break
        spare -= target_power
        level[user] = target


@compiled
def trade_blocks(
    curves: Curves,
    high_bps: Floats,
    width: Floats,
    bps_per_nat: float,
    nats: Floats,
    stepped: bool,
    sweeps: int,
    holdings: Records,
    owner: Owners,
) -> None:
    """Move each block to the user that gains most by it, or free it. `holdings` is a zeroed `HOLDING` a user.

    A `stepped` grant has the rate of its worst block on all its blocks. A block that adds no utility to
    anyone goes to the user that it brings closest to a demand that is not yet met.
    """
    users, count = nats.shape
    for k in range(users):
        holdings[k].worst_nats = np.inf
    for n in range(count):
        if owner[n] >= 0:
            _add_block(holdings[owner[n]], width[n], nats[owner[n], n])
    for k in range(users):
        held = holdings[k]
        held.worth = utility_at(curves, k, min(bps_per_nat * _carried_nats(held, stepped), high_bps[k]))
    for _ in range(sweeps):
        moved = False
        for n in range(count):
            giver, owner[n], unit = int(owner[n] + 0), -1, width[n]
            if giver >= 0:
                held, block = holdings[giver], nats[giver, n]
                held.width, held.nats = held.width - unit, max(held.nats - unit * block, 0.0)
                if stepped and block == held.worst_nats:
                    held.worst_nats = np.inf
                    for m in range(count):
                        if owner[m] == giver:
                            held.worst_nats = min(held.worst_nats, nats[giver, m])
                rate_bps = bps_per_nat * _carried_nats(held, stepped)
                held.worth = utility_at(curves, giver, min(rate_bps, high_bps[giver]))
            taker, best, nearest, taker_worth = -1, 0.0, 0.0, 0.0
            for k in range(users):
                held, block, most_bps, demand_bps = holdings[k], nats[k, n], high_bps[k], curves.demand_bps[k]
                if block == 0 or most_bps == 0:
                    continue
                at_worst = (held.width + unit) * min(held.worst_nats, block)
                rate_bps = bps_per_nat * (at_worst if stepped else held.nats + unit * block)
                worth = utility_at(curves, k, min(rate_bps, most_bps))
                gain = (worth - held.worth) * (1 + 1e-9 if k == giver else 1.0)  # The owner wins a tie.
                lacking = gain == 0 and curves.weight[k] > 0 and rate_bps < demand_bps <= most_bps
                progress = rate_bps / demand_bps if lacking else 0.0
                if gain > best or (gain == best and progress > nearest):
                    taker, best, nearest, taker_worth = k, gain, progress, worth
            if taker >= 0:
                owner[n], holdings[taker].worth = taker, taker_worth
                _add_block(holdings[taker], unit, nats[taker, n])
            moved |= taker != giver
        if not moved:
            break
    for n in range(count):
        if owner[n] >= 0 and holdings[owner[n]].worth == 0:
            owner[n] = -1


@inner
def _add_block(held: Record, width: float, nats: float) -> None:
    held.width += width
    held.nats += width * nats
    held.worst_nats = min(held.worst_nats, nats)


@inner
def _carried_nats(held: Record, stepped: bool) -> float:
    if held.width == 0:
        return 0.0
    nats: float = held.width * held.worst_nats if stepped else held.nats
    return nats
