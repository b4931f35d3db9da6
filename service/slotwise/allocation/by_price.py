"""Rate prices to an allocation, under whatever link, power rule, queues and slices the slot has."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotwise.allocation.bidding import ONE_SLICE, PIECE, Bidding
from slotwise.allocation.downlink.backlog import solve_limited
from slotwise.allocation.downlink.bids import dual_value, prepare
from slotwise.allocation.downlink.shannon import solve
from slotwise.allocation.downlink.stepped import solve_stepped
from slotwise.allocation.slot import Allocation, Slot, allocation_of, band_of, usable_width
from slotwise.allocation.uplink.search import solve_uplink
from slotwise.numeric import Floats, Ints, Records
from slotwise.radio.channel import per_user
from slotwise.radio.curves import POINTS

_ALL, _NO_LIMITS = np.empty(0, bool), np.empty(0)
_ONE_FLOW_EACH = np.empty(0, PIECE), np.empty(0, np.int64)


class SliceBudgets(NamedTuple):
    """The fields of a `Bidding` that describe the slices."""

    slice: Ints
    budgets: Records


NO_SLICES = SliceBudgets(np.empty(0, np.int64), ONE_SLICE)


def weighted_rate(slot: Slot, prices: ArrayLike | None = None) -> Allocation:
    """Maximise Σ price × rate. `prices`, one a user, default to the users' weights.

    Where no user has a demand the utility is Σ weight × rate itself, and the dual gives `upper_bound`.
    """
    if prices is not None:
        return allocate_by_price(slot, per_user("prices", prices, slot.users, high=1e200))
    return with_dual_bound(slot, allocate_by_price(slot, slot.curves.weight.copy()))


def with_dual_bound(slot: Slot, allocation: Allocation) -> Allocation:
    """Add `upper_bound` to an allocation whose prices were the weights, where the dual bounds the utility."""
    carrier, curves = slot.carrier, slot.curves
    if slot.constraints or curves.demand_bps.any() or (curves.kind == POINTS).any():
        return allocation
    bound = 0.0
    if allocation.power_price > 0:
        mu = allocation.power_price * carrier.even_power_w / carrier.bps_per_nat
        bound = carrier.bps_per_nat * dual_value(
            slot.sinr, curves.weight, mu, carrier.width, carrier.total_width
        )
    return replace(allocation, upper_bound=max(bound, allocation.utility))


def allocate_by_price(
    slot: Slot,
    prices: Floats,
    last_power_price: float = 0.0,
    slices: SliceBudgets = NO_SLICES,
    pieces: tuple[Records, Ints] = _ONE_FLOW_EACH,
) -> Allocation:
    """`weighted_rate` for checked prices. The last slot's power price, if there is one, saves a pass or two."""
    carrier, link, band = slot.carrier, slot.carrier.model, band_of(slot)
    due, urgent = _ALL if slot.due is None else slot.due, _ALL if slot.urgent is None else slot.urgent
    bidding = Bidding(
        prices, due, urgent, _NO_LIMITS if slot.enough_bps is None else slot.enough_bps, *slices, *pieces
    )
    owner, power_w = np.empty(carrier.subcarriers, np.int32), np.empty(carrier.subcarriers)
    if link.stepped:
        if carrier.is_uplink:
            headroom = np.full(slot.users, 1e30) if slot.headroom is None else slot.headroom
            solve_uplink(band, link.mcs_table(slot.symbols), bidding, headroom, owner, power_w)
        else:
            solve_stepped(band, link.mcs_table(slot.symbols), bidding, owner, power_w)
        return allocation_of(slot, band, owner, power_w, 0.0, prices)
    for name in ("max_grants", "cces", "max_mcs"):
        if getattr(slot, name) is not None:
            link.check_takes(name)
    per_watt = carrier.bps_per_nat / carrier.even_power_w
    if band.equal_power or len(band.backlog_bps) or len(bidding.enough_bps) or len(bidding.slice):
        mu = solve_limited(band, carrier.bps_per_nat, bidding, owner, power_w)
    else:
        guess = last_power_price / per_watt
        mu = solve(prepare(slot.sinr), prices, band.free, usable_width(slot), guess, owner, power_w)
    power_w *= carrier.unit_power_w
    return allocation_of(slot, band, owner, power_w, mu * per_watt, prices)
