"""From a solved relaxation to whole blocks, under CQI steps or at equal power."""

from dataclasses import replace

import numpy as np

from slotwise.allocation.downlink.by_price import allocate_by_price
from slotwise.allocation.optimum.dual import Relaxed
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats, Owners, compiled
from slotwise.radio.curves import Curves, utility_at

_SWEEPS = 6
_MOST_ENTRIES = 1e7


def block_nats(slot: Slot) -> Floats:
    """About the most that each user can carry on each block at equal power, for each unit of its width."""
    carrier = slot.carrier
    if not carrier.model.stepped:
        return np.log1p(slot.sinr)
    table = carrier.model.mcs_table(slot.symbols)
    rates = table.bins["rate"] * (table.bps / carrier.bps_per_nat)
    nats: Floats = rates[np.searchsorted(table.bins["end"], slot.sinr, side="right")]
    return nats if slot.rank is None else nats * slot.rank[:, None]


def grant_blocks(slot: Slot, nats: Floats, relaxed: Relaxed) -> Allocation:
    """The best of the relaxation's rounding and of the kernel at its prices, each with blocks then traded."""
    carrier, high_bps = slot.carrier, relaxed.region.high_bps
    prices, stepped = relaxed.prices[:-1] / carrier.bps_per_nat, carrier.model.stepped
    # The relaxed rates stand in for queues, so that users who tie share the band.
    priced = allocate_by_price(replace(slot, backlog_bps=np.minimum(relaxed.rate_bps, high_bps)), prices)
    found = [slot.allocate(priced.owner, priced.power_w, prices=prices)]
    sweeps = min(_SWEEPS, max(1, int(_MOST_ENTRIES / nats.size)))
    free = carrier.width if slot.usable is None else carrier.width * slot.usable
    shared = (slot.curves, high_bps, free, carrier.bps_per_nat)
    rounded = relaxed.owner.copy()
    rounded[nats[rounded, np.arange(len(rounded))] == 0] = -1
    owners = [rounded.copy(), priced.owner.copy()]
    for owner in owners:
        _trade(*shared, nats, stepped, sweeps, owner)
        found.append(slot.allocate(owner, carrier.unit_power_w * ((owner >= 0) * (1 - 1e-12)), prices=prices))
    for owner in [rounded, *owners] if stepped and not carrier.equal_power else []:
        density = _choose_levels(*shared, slot.sinr, carrier.model.levels.threshold, owner)
        found.append(slot.allocate(owner, carrier.unit_power_w * density, prices=prices))
    return max(found, key=lambda allocation: allocation.utility)


@compiled
def _choose_levels(
    curves: Curves, high_bps: Floats, width: Floats, scale: float, sinr: Floats, steps: Floats, owner: Owners
) -> Floats:
    """The densities that bring each grant to one CQI level, raising levels where power buys most utility."""
    users = len(sinr)
    held, cost, level = np.zeros(users), np.zeros(users), np.zeros(users, np.int64)
    spare = 0.0
    for n in range(len(owner)):
        spare += width[n]
        if owner[n] >= 0:
            held[owner[n]] += width[n]
            cost[owner[n]] += width[n] / sinr[owner[n], n]
    worth = np.empty((users, len(steps)))
    for k in range(users):
        for to in range(len(steps)):
            worth[k, to] = utility_at(curves, k, min(scale * held[k] * np.log1p(steps[to]), high_bps[k]))
    while True:
        user, target, best = -1, 0, 0.0
        for k in range(users):
            for to in range(level[k] + 1, len(steps) if held[k] else 0):
                power = cost[k] * (steps[to] - steps[level[k]])
                if power <= spare * (1 + 1e-10) and worth[k, to] - worth[k, level[k]] > best * power:
                    user, target, best = k, to, (worth[k, to] - worth[k, level[k]]) / power
        if user < 0:
            break
        spare -= cost[user] * (steps[target] - steps[level[user]])
        level[user] = target
    density = np.zeros(len(owner))
    for n in range(len(owner)):
        if owner[n] >= 0:
            density[n] = steps[level[owner[n]]] / sinr[owner[n], n] * (1 - 1e-9)
    return density


@compiled
def _trade(
    curves: Curves,
    high_bps: Floats,
    width: Floats,
    scale: float,
    nats: Floats,
    stepped: bool,
    sweeps: int,
    owner: Owners,
) -> None:
    """Move each block to whoever gains most by it, if anyone. A `stepped` grant has its worst block's rate.

    A block that adds nothing to its owner goes to the user it brings closest to a demand that it still lacks.
    """
    (users, count), demand_bps, weight = nats.shape, curves.demand_bps, curves.weight
    held, carried, worst, worth = np.zeros(users), np.zeros(users), np.empty(users), np.empty(users)
    for k in range(users):
        worst[k] = np.inf
    for n in range(count):
        k = owner[n]
        if k >= 0:
            held[k], carried[k] = held[k] + width[n], carried[k] + width[n] * nats[k, n]
            worst[k] = min(worst[k], nats[k, n])
    for k in range(users):
        rate = scale * (held[k] * worst[k] if stepped else carried[k]) if held[k] else 0.0
        worth[k] = utility_at(curves, k, min(rate, high_bps[k]))
    for _ in range(sweeps):
        moved = False
        for n in range(count):
            holder, owner[n] = int(owner[n] + 0), -1
            if holder >= 0:
                held[holder] -= width[n]
                carried[holder] = max(carried[holder] - width[n] * nats[holder, n], 0.0)
                if stepped and nats[holder, n] == worst[holder]:
                    worst[holder] = np.inf
                    for m in range(count):
                        if owner[m] == holder:
                            worst[holder] = min(worst[holder], nats[holder, m])
                rate = (
                    scale * (held[holder] * worst[holder] if stepped else carried[holder])
                    if held[holder]
                    else 0.0
                )
                worth[holder] = utility_at(curves, holder, min(rate, high_bps[holder]))
            taker, best, nearest, taken = -1, 0.0, 0.0, 0.0
            for k in range(users):
                if nats[k, n] == 0 or high_bps[k] == 0:
                    continue
                grant = (held[k] + width[n]) * min(worst[k], nats[k, n])
                rate = scale * (grant if stepped else carried[k] + width[n] * nats[k, n])
                reached = utility_at(curves, k, min(rate, high_bps[k]))
                gain = (reached - worth[k]) * (1 + 1e-9 * (k == holder))
                lacking = gain == 0 and weight[k] > 0 and rate < demand_bps[k] <= high_bps[k]
                progress = rate / demand_bps[k] if lacking else 0.0
                if gain > best or (gain == best and progress > nearest):
                    taker, best, nearest, taken = k, gain, progress, reached
            if taker >= 0:
                owner[n], worth[taker], worst[taker] = taker, taken, min(worst[taker], nats[taker, n])
                held[taker], carried[taker] = (
                    held[taker] + width[n],
                    carried[taker] + width[n] * nats[taker, n],
                )
            moved |= taker != holder
        if not moved:
            break
    for n in range(count):
        if owner[n] >= 0 and worth[owner[n]] == 0:
            owner[n] = -1
