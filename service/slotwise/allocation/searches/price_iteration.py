"""Yang and Jordan's dual iteration search (DIS): Table 2 of their paper on user selection."""

import numpy as np

from slotwise.allocation.downlink.bids import prepare
from slotwise.allocation.downlink.shannon import solve
from slotwise.allocation.optimum.dual import certified, check_plain
from slotwise.allocation.slot import Allocation, Fields, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Owners, Records, compiled
from slotwise.radio.curves import POINTS, STEP, Curves, utility_at
from slotwise.radio.demand import bought_bps, choke_price

ITERATIONS = 300
_MOST_ENTRIES = 2e8  # Iterations × users × subcarriers.
_STEP_MARGIN = 1.05  # Ours: the search ends on either side of its aim, and a step is worthless just below.
_SETTLED = 1e-5  # The δ of eq. 18, as a part of the price.
_SEARCH = np.dtype([(name, float) for name in ("price", "lowest", "highest", "step", "error")])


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
    carrier, scale = slot.carrier, slot.carrier.bps_per_nat
    channel = prepare(slot.sinr)
    alone_bps = np.log1p(slot.sinr.max(axis=1)) * (carrier.total_width * scale)
    curves, state = tuple(slot.curves), np.zeros(slot.users, _SEARCH)
    _start(curves, alone_bps, state)
    owner, density = np.empty(carrier.subcarriers, np.int32), np.empty(carrier.subcarriers)
    prices, mu = np.zeros(slot.users), 0.0
    for _ in range(min(iterations, max(1, int(_MOST_ENTRIES / max(slot.sinr.size, 1))))):
        prices = state["price"].copy()
        mu = solve(channel, prices, carrier.width, carrier.total_width, mu, owner, density)
        if _update(curves, slot.sinr, carrier.width, scale, owner, density, state) < _SETTLED:
            break
    power_price = mu * scale / carrier.even_power_w
    return slot.allocate(owner, density * carrier.unit_power_w, power_price=power_price, prices=prices)


@compiled
def _start(fields: Fields, alone_bps: Floats, state: Records) -> None:
    """Prices start at their lower bound: the curve's slope at the rate of a user with the cell to itself."""
    curves = Curves(*fields)
    for k in range(len(state)):
        user, highest, rate = state[k], choke_price(curves, k), alone_bps[k]
        if rate > 0:
            slope = (utility_at(curves, k, rate * 1.001) - utility_at(curves, k, rate)) / (rate * 0.001)
            lowest = min(max(slope, 1e-6 * highest), highest)  # A curve that levels off has no slope there.
            user["price"], user["lowest"], user["highest"], user["step"] = lowest, lowest, highest, 0.5


@compiled
def _update(
    fields: Fields, sinr: Floats, width: Floats, scale: float, owner: Owners, density: Floats, state: Records
) -> float:
    """Eq. 17. Returns the largest change of a price, as a part of it.

    The paper leaves the step size open. Ours is relative, and halves whenever a user's error changes sign.
    """
    curves, rate = Curves(*fields), np.zeros(len(state))
    for n in range(len(owner)):
        if owner[n] >= 0:
            rate[owner[n]] += scale * width[n] * np.log1p(sinr[owner[n], n] * density[n])
    largest = 0.0
    for k in range(len(state)):
        user, price = state[k], state[k]["price"]
        if price == 0 or (price == user["highest"] and rate[k] == 0):
            continue
        wanted = bought_bps(curves, k, price) * (_STEP_MARGIN if curves.kind[k] == STEP else 1.0)
        error = (wanted - rate[k]) / max(wanted, rate[k], 1e-300)
        user["step"] = min(user["step"] * (0.5 if error * user["error"] < 0 else 1.2), 0.5)
        moved = min(max(price * (1 + user["step"] * error), user["lowest"]), user["highest"])
        user["price"], user["error"] = moved, error
        largest = max(largest, abs(moved / price - 1))
    return largest
