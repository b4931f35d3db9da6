"""From a solved relaxation to whole blocks, under CQI steps or at equal power."""

from dataclasses import replace

import numpy as np

from slotwise.allocation.by_price import allocate_by_price
from slotwise.allocation.optimum.block_moves import HOLDING, raise_levels, trade_blocks
from slotwise.allocation.optimum.dual import Relaxed
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats, Owners

_SWEEPS = 6
_MOST_ENTRIES = 1e7


def block_nats(slot: Slot) -> Floats:
    """Roughly the most nats that each user can carry on each block at equal power, per unit of width."""
    carrier = slot.carrier
    if not carrier.model.stepped:
        return np.log1p(slot.sinr)
    table = carrier.model.mcs_table(slot.symbols)
    rates = table.bins["rate"] * (table.bps / carrier.bps_per_nat)
    nats: Floats = rates[np.searchsorted(table.bins["end"], slot.sinr, side="right")]
    return nats if slot.rank is None else nats * slot.rank[:, None]


def grant_blocks(slot: Slot, nats: Floats, relaxed: Relaxed) -> Allocation:
    """Trade blocks from the rounded relaxation and from the kernel's answer at its prices. Keep the best."""
    carrier, high_bps = slot.carrier, relaxed.region.high_bps
    prices, stepped = relaxed.prices[:-1] / carrier.bps_per_nat, carrier.model.stepped
    # The relaxed rates stand in for queues, so that users who tie share the band.
    priced = allocate_by_price(replace(slot, backlog_bps=np.minimum(relaxed.rate_bps, high_bps)), prices)
    found = [slot.allocate(priced.owner, priced.power_w, prices=prices)]
    sweeps = min(_SWEEPS, max(1, int(_MOST_ENTRIES / nats.size)))
    free = carrier.width if slot.usable is None else carrier.width * slot.usable
    rounded = relaxed.owner.copy()
    rounded[nats[rounded, np.arange(len(rounded))] == 0] = -1
    owners = [rounded.copy(), priced.owner.copy()]
    for owner in owners:
        holdings = np.zeros(slot.users, HOLDING)
        trade_blocks(slot.curves, high_bps, free, carrier.bps_per_nat, nats, stepped, sweeps, holdings, owner)
        found.append(slot.allocate(owner, carrier.unit_power_w * ((owner >= 0) * (1 - 1e-12)), prices=prices))
    if stepped and not carrier.equal_power:
        for owner in (rounded, *owners):
            density = _level_densities(slot, high_bps, free, owner)
            found.append(slot.allocate(owner, carrier.unit_power_w * density, prices=prices))
    return max(found, key=lambda allocation: allocation.utility)


def _level_densities(slot: Slot, high_bps: Floats, width: Floats, owner: Owners) -> Floats:
    """The power densities that bring each grant's blocks to one CQI level, chosen for the most utility."""
    thresholds, used = slot.carrier.model.levels.threshold, np.flatnonzero(owner >= 0)
    rows = owner[used]
    sinr, held = slot.sinr[rows, used], np.bincount(rows, width[used], slot.users)
    cost = np.bincount(rows, width[used] / sinr, slot.users).astype(float)
    rates_bps = np.minimum(np.outer(slot.carrier.bps_per_nat * held, np.log1p(thresholds)), high_bps[:, None])
    each_level = slot.curves.take(np.arange(slot.users).repeat(len(thresholds)))
    worth = each_level.utility(rates_bps.ravel()).reshape(rates_bps.shape)
    level, density = np.zeros(slot.users, np.int64), np.zeros(len(owner))
    raise_levels(worth, cost, thresholds, float(width.sum()), level)
    density[used] = thresholds[level[rows]] / sinr * (1 - 1e-9)
    return density
