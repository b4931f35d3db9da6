"""Yang and Jordan's dual iteration search (DIS): Table 2 of their paper on user selection."""

import numpy as np

from slotwise.allocation.downlink.bids import prepare
from slotwise.allocation.downlink.shannon import solve
from slotwise.allocation.optimum.dual import certified, check_plain
from slotwise.allocation.searches.greedy import Band
from slotwise.allocation.searches.price_update import PRICE_SEARCH, update_prices
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Records
from slotwise.radio.curves import POINTS
from slotwise.radio.demand import tangents

ITERATIONS = 300
_MOST_ENTRIES = 2e8  # Iterations × users × subcarriers.
_SETTLED = 1e-5  # The δ of eq. 18, as a part of the price.


def dual_search(slot: Slot, iterations: int = ITERATIONS) -> Allocation:
    """Move each user's price until it gets the rate that it buys, or for `iterations` rounds.

    The largest slots get fewer rounds: 2 × 10⁸ / (users × subcarriers).
    """
    check_plain(slot, "dual_search")
    if iterations < 1:
        raise InvalidInput(f"iterations: expected 1 or more, got {iterations}")
    check_curves(slot, "dual_search")
    return certified(slot, iterate_prices(slot, iterations))


def has_curves(slot: Slot) -> bool:
    return bool(((slot.curves.demand_bps > 0) | (slot.curves.kind == POINTS)).all())


def check_curves(slot: Slot, method: str) -> None:
    if not has_curves(slot):
        row = slot.curves.demand_bps.argmin()
        raise InvalidInput(f"demand_bps: {method} needs one for each user, and user {row} has none")


def iterate_prices(slot: Slot, iterations: int = ITERATIONS) -> Allocation:
    """The search alone, with no checks and no bound."""
    carrier, bps_per_nat = slot.carrier, slot.carrier.bps_per_nat
    channel = prepare(slot.sinr)
    band, state = Band(slot.sinr, carrier.width, bps_per_nat), _opening_prices(slot)
    owner, density = np.empty(carrier.subcarriers, np.int32), np.empty(carrier.subcarriers)
    prices, mu = np.zeros(slot.users), 0.0
    for _ in range(min(iterations, max(1, int(_MOST_ENTRIES / max(slot.sinr.size, 1))))):
        prices = state["price"].copy()
        mu = solve(channel, prices, carrier.width, carrier.total_width, mu, owner, density)
        if update_prices(slot.curves, band, owner, density, state) < _SETTLED:
            break
    power_price = mu * bps_per_nat / carrier.even_power_w
    return slot.allocate(owner, density * carrier.unit_power_w, power_price=power_price, prices=prices)


def _opening_prices(slot: Slot) -> Records:
    """Prices start at their lower bound: the curve's slope at the rate of a user with the cell to itself."""
    carrier, curves, state = slot.carrier, slot.curves, np.zeros(slot.users, PRICE_SEARCH)
    alone_bps = np.log1p(slot.sinr.max(axis=1)) * (carrier.total_width * carrier.bps_per_nat)
    highest = tangents(curves)[1] * (alone_bps > 0)
    rise = curves.utility(alone_bps * 1.001) - curves.utility(alone_bps)
    slope = rise / np.maximum(alone_bps * 0.001, 5e-324)
    # A curve that has levelled off has no slope, but a price of 0 could never rise again.
    state["price"] = state["lowest"] = np.minimum(np.maximum(slope, 1e-6 * highest), highest)
    state["highest"], state["step"] = highest, 0.5
    return state
