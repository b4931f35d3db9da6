"""From a solved relaxation to grants that only the kernel can make: transport blocks, or at most so many.

The kernel serves each user up to its queue, so a target rate in place of the queue steers it. The search is
over those targets.
"""

from dataclasses import replace

import numpy as np

from slotwise.allocation.by_price import allocate_by_price
from slotwise.allocation.optimum.dual import Dual, Region, Relaxed
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats
from slotwise.radio.curves import STEP

# Whole blocks at one MCS carry less than the relaxed rates, so the search aims at these parts of them.
_SHARES = (1.0, 0.85, 0.7)
_MOST_TRIALS = 12


def within_grants(dual: Dual, root: Relaxed, nats: Floats) -> Relaxed:
    """Relax again with only `max_grants` users: those that are worth most with an even part of the band."""
    slot, high_bps = dual.slot, root.region.high_bps
    most = slot.carrier.max_grants if slot.max_grants is None else slot.max_grants
    if not most or np.count_nonzero(root.rate_bps) <= most:
        return root
    even_bps = nats @ slot.carrier.width * (dual.bps_per_nat / most)
    worth = slot.curves.utility(np.minimum(np.maximum(even_bps, root.rate_bps), high_bps))
    high_bps = high_bps.copy()
    high_bps[np.argsort(-worth, kind="stable")[most:]] = 0.0
    return dual.narrow(root, Region(root.region.low_bps, high_bps))


def grant_targets(slot: Slot, nats: Floats, relaxed: Relaxed) -> Allocation:
    """Aim at a few parts of the relaxed rates and keep the best, then raise one user's target at a time."""
    carrier, curves = slot.carrier, slot.curves
    high_bps = np.full(slot.users, np.inf) if slot.backlog_bps is None else slot.backlog_bps
    stepping = (curves.kind == STEP) & (curves.demand_bps > 0)

    def aim(target_bps: Floats, raised: int | None = None) -> Allocation:
        target_bps = np.where(stepping & (target_bps > 0), curves.demand_bps, target_bps)
        target_bps = np.minimum(target_bps, high_bps)
        prices = curves.utility(target_bps) / np.maximum(target_bps, 1e-300)
        if raised is not None:
            prices[raised] *= 1e-3 if idle_width else 1e3  # It takes idle blocks, or else other users'.
        found = allocate_by_price(
            replace(slot, backlog_bps=target_bps, due=np.zeros(slot.users, bool)), prices
        )
        return slot.allocate(found.owner, found.power_w, prices=relaxed.prices[:-1] / carrier.bps_per_nat)

    wanted_bps = relaxed.rate_bps * (relaxed.rate_bps > 1e-3 * np.minimum(curves.demand_bps, high_bps))
    best = max((aim(wanted_bps * share) for share in _SHARES), key=lambda found: found.utility)
    usable = carrier.width * nats.any(axis=0)
    per_width_bps = nats @ usable * (carrier.bps_per_nat / max(usable.sum(), 1))
    tried = np.zeros(slot.users, bool)
    for _ in range(_MOST_TRIALS):
        worth = curves.utility(best.rate_bps)
        held_bps = best.rate_bps * (worth > 0)
        idle_width = float(usable @ ((best.owner < 0) | (worth[best.owner] == 0)))
        more_width = max(idle_width / 2, usable.max(), usable.sum() / 20)
        raised_bps = np.minimum(
            np.maximum(held_bps + more_width * per_width_bps, curves.demand_bps * stepping), high_bps
        )
        gain = (curves.utility(raised_bps) - worth) * (per_width_bps > 0) * ~tried
        if gain[user := int(gain.argmax())] <= 0:
            break
        held_bps[user] = raised_bps[user]
        found = aim(held_bps, user)
        tried[user] = found.utility <= best.utility
        best = best if tried[user] else found
    return best
