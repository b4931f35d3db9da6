"""Rate prices to an allocation, under whatever link model, power rule and queues the slot has."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slotwise.allocation.kernel.backlog import solve_capped
from slotwise.allocation.kernel.bids import dual_value, prepare
from slotwise.allocation.kernel.shannon import solve
from slotwise.allocation.kernel.stepped import solve_stepped
from slotwise.allocation.slot import Allocation, Slot, per_user
from slotwise.numeric import Floats, Owners, compiled
from slotwise.radio.utility import POINTS


def weighted_rate(slot: Slot, prices: ArrayLike | None = None) -> Allocation:
    """Maximise Σ price × rate. `prices`, one a user, default to the users' weights.

    Where no user has a demand the utility is Σ weight × rate itself, and the dual gives `upper_bound`.
    """
    if prices is not None:
        return allocate_by_price(slot, per_user("prices", prices, slot.users, high=1e200))
    carrier, curves = slot.carrier, slot.curves
    allocation = allocate_by_price(slot, curves.weight.copy())
    if curves.demand_bps.any() or (curves.kind == POINTS).any() or slot.constraints:
        return allocation
    bound = 0.0
    if allocation.power_price > 0:
        mu = allocation.power_price * carrier.even_power_w / carrier.bps_per_nat
        bound = carrier.bps_per_nat * dual_value(
            slot.sinr, curves.weight, mu, carrier.width, carrier.total_width
        )
    return replace(allocation, upper_bound=max(bound, allocation.utility))


def allocate_by_price(slot: Slot, prices: Floats, last_power_price: float = 0.0) -> Allocation:
    """`weighted_rate` for checked prices. The last slot's power price, if there is one, saves a pass or two."""
    carrier = slot.carrier
    owner, density = np.empty(carrier.subcarriers, np.int32), np.empty(carrier.subcarriers)
    per_watt = carrier.bps_per_nat / carrier.even_power_w
    mu = 0.0
    if not slot.constraints:
        guess = last_power_price / per_watt
        mu = _solve_fresh(slot.sinr, prices, carrier.width, carrier.total_width, guess, owner, density)
    else:
        backlog_bps = np.full(slot.users, np.inf) if slot.backlog_bps is None else slot.backlog_bps
        bidding, caps = _favour_short_queues(prices, backlog_bps), backlog_bps / carrier.bps_per_nat
        if carrier.model.stepped:
            steps = carrier.cqi.threshold
            solve_stepped(slot.sinr, bidding, carrier.width, caps, steps, carrier.equal_power, owner, density)
        else:
            mu = solve_capped(slot.sinr, bidding, carrier.width, caps, carrier.equal_power, owner, density)
    density *= carrier.unit_power_w
    return slot.allocate(owner, density, power_price=mu * per_watt, prices=prices)


@compiled
def _solve_fresh(
    sinr: Floats, prices: Floats, width: Floats, budget: float, guess: float, owner: Owners, density: Floats
) -> float:
    return solve(prepare(sinr), prices, width, budget, guess, owner, density)


@compiled
def _favour_short_queues(prices: Floats, backlog_bps: Floats) -> Floats:
    """Idle users do not bid. Among equal bids the shorter queue wins, so a long one cannot starve it."""
    bidding = np.zeros(len(prices))
    for user in range(len(prices)):
        if backlog_bps[user] > 0:
            bidding[user] = prices[user] * (1 + 1e-3 / (1 + np.log1p(backlog_bps[user]) / 16))
    return bidding
