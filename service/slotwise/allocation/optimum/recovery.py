"""From a solved relaxation to a feasible allocation, with free power and Shannon rates."""

import numpy as np

from slotwise.allocation.optimum.dual import Dual, Region
from slotwise.allocation.optimum.envelope import Hull
from slotwise.allocation.optimum.settle import settle, trade
from slotwise.allocation.slot import Allocation
from slotwise.numeric import Floats, Owners

_SWEEPS = 4
_REPAIRS = 4


def recover(
    dual: Dual, region: Region, owner: Owners, prices: Floats, beat: float, goal: float
) -> Allocation:
    """Settle the powers, trade subcarriers, and drop the users that end on a convex part of their curve.

    It returns the best allocation that it meets. It stops trading once that is worth `goal`, and stops
    dropping users once that could not raise the utility above `beat`.
    """
    owner = owner.copy()
    best = None
    for repair in range(_REPAIRS):
        hull = dual.hull(region)
        found, last = _improve(dual, hull, owner, prices.copy(), goal)
        best = found if best is None or found.utility > best.utility else best
        if (last.rate_bps < region.low_bps * (1 - 1e-9)).any():
            region = _without_dearest(dual, region, last, max(repair, 1))
        elif (repaired := _without_stranded(dual, region, hull, last, max(beat, best.utility))) is not None:
            region = repaired
        else:
            break
    assert best is not None
    return best


def _without_dearest(dual: Dual, region: Region, last: Allocation, count: int) -> Region:
    """When the lowest rates cannot all be met, drop the users with no rate, or else the costliest ones."""
    low_bps, high_bps = region.low_bps.copy(), region.high_bps.copy()
    leaving = np.flatnonzero((low_bps > 0) & ~last.active)
    if not len(leaving):
        assert last.prices is not None
        value = dual.slot.curves.utility(low_bps) / np.maximum(last.prices * low_bps, 1e-300)
        leaving = np.argsort(np.where(low_bps > 0, value, np.inf))[: min(count, np.count_nonzero(low_bps))]
    low_bps[leaving] = high_bps[leaving] = 0.0
    return Region(low_bps, high_bps)


def _without_stranded(dual: Dual, region: Region, hull: Hull, last: Allocation, beat: float) -> Region | None:
    """Of the users that are worth less than their envelopes, limit half to the corner below their rate."""
    missing, start_bps, _ = dual.shortfall(hull, last.rate_bps)
    rows = np.flatnonzero(missing > 1e-6 * last.utility)
    if not len(rows) or last.utility + missing[rows].sum() <= beat:
        return None
    leaving = rows[np.argsort(-missing[rows])[: (len(rows) + 1) // 2]]
    high_bps = np.where(last.active, region.high_bps, region.low_bps)
    high_bps[leaving] = np.maximum(start_bps[leaving] * (1 + 1e-12), region.low_bps[leaving])
    return Region(region.low_bps, np.minimum(high_bps, region.high_bps))


def _improve(
    dual: Dual, hull: Hull, owner: Owners, prices: Floats, goal: float
) -> tuple[Allocation, Allocation]:
    """The best and the last allocation of a few rounds of settling and trading."""
    slot, carrier = dual.slot, dual.slot.carrier
    gain = slot.sinr[owner, np.arange(len(owner))]
    found = []
    for sweep in range(_SWEEPS + 1):
        density = settle(hull, gain, carrier.width, owner, prices)
        power_price = float(prices[-1]) / carrier.even_power_w
        power_w = density * carrier.unit_power_w
        found.append(
            slot.allocate(owner, power_w, power_price=power_price, prices=prices[:-1] / carrier.bps_per_nat)
        )
        if sweep == _SWEEPS or (sweep > 1 and found[-1].utility >= goal):
            break
        if not trade(hull, slot.sinr, gain, carrier.width, owner, prices):
            break
    return max(found, key=lambda allocation: allocation.utility), found[-1]
