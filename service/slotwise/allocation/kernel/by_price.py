"""Rate prices to an allocation, under whatever link model, power rule and queues the slot has."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slotwise.allocation.kernel.backlog import solve_capped
from slotwise.allocation.kernel.bids import dual_value, prepare
from slotwise.allocation.kernel.shannon import solve
from slotwise.allocation.kernel.stepped import solve_stepped
from slotwise.allocation.outcome import GRANT, Band, shannon_outcome, stepped_outcome
from slotwise.allocation.slot import Allocation, Fields, Slot, band_of, check_fault, per_user
from slotwise.numeric import Bools, Floats, Ints, Owners, Records, compiled, inner
from slotwise.radio.ladder import Ladder
from slotwise.radio.utility import POINTS, Curves

_ALL_DUE, _NO_LIMITS = np.empty(0, bool), np.empty(0)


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
    carrier, link = slot.carrier, slot.carrier.model
    band, curves, due = band_of(slot), tuple(slot.curves), _ALL_DUE if slot.due is None else slot.due
    enough_bps = _NO_LIMITS if slot.enough_bps is None else slot.enough_bps
    cqi: Ints | None = None
    grants: Records | None = None
    if link.stepped:
        ladder, power_price = tuple(link.ladder(slot.symbols)), 0.0
        fault, utility, owner, power_w, rate_bps, cqi, grants = stepped_by_price(
            band, curves, ladder, prices, due, enough_bps
        )
    else:
        if slot.max_grants is not None:
            link.check_takes("max_grants")
        fault, utility, owner, power_w, rate_bps, power_price = shannon_by_price(
            band, curves, carrier.bps_per_nat, prices, due, enough_bps, last_power_price
        )
    check_fault(fault)
    return allocation_of(owner, power_w, rate_bps, utility, power_price, prices, cqi, grants)


def allocation_of(
    owner: Owners,
    power_w: Floats,
    rate_bps: Floats,
    utility: float,
    power_price: float,
    prices: Floats,
    cqi: Ints | None = None,
    grants: Records | None = None,
) -> Allocation:
    allocation = object.__new__(Allocation)  # A frozen dataclass's own __init__ takes microseconds.
    fields = allocation.__dict__
    fields["owner"], fields["power_w"], fields["rate_bps"] = owner, power_w, rate_bps
    fields["utility"], fields["power_price"], fields["prices"] = utility, power_price, prices
    fields["cqi"], fields["grants"] = cqi, grants
    return allocation


@compiled
def stepped_by_price(
    fields: Fields, curves: Fields, steps: Fields, prices: Floats, due: Bools, enough_bps: Floats
) -> tuple[int, float, Owners, Floats, Floats, Ints, Records]:
    band, ladder, users = Band(*fields), Ladder(*steps), len(prices)
    owner, power_w = np.empty(len(band.width), np.int32), np.empty(len(band.width))
    solve_stepped(
        _bidding(fields, enough_bps),
        ladder,
        _favour_short_queues(prices, band.backlog_bps),
        due,
        owner,
        power_w,
    )
    _to_watts(band, power_w)
    rate_bps, cqi, grants = np.zeros(users), np.zeros(users, np.int64), np.zeros(users, GRANT)
    fault, utility = stepped_outcome(band, Curves(*curves), ladder, owner, power_w, rate_bps, cqi, grants)
    return fault, utility, owner, power_w, rate_bps, cqi, grants


@compiled
def shannon_by_price(
    fields: Fields,
    curves: Fields,
    bps_per_nat: float,
    prices: Floats,
    due: Bools,
    enough_bps: Floats,
    guess: float,
) -> tuple[int, float, Owners, Floats, Floats, float]:
    band, rate_bps = Band(*fields), np.zeros(len(prices))
    owner, power_w = np.empty(len(band.width), np.int32), np.empty(len(band.width))
    per_watt, budget = bps_per_nat / band.even_w, 0.0
    for width in band.free:
        budget += width
    if len(band.backlog_bps) or len(enough_bps) or band.equal_power:
        bidding = _favour_short_queues(prices, band.backlog_bps)
        mu = solve_capped(_bidding(fields, enough_bps), bps_per_nat, bidding, due, owner, power_w)
    else:
        mu = solve(prepare(band.sinr), prices, band.free, budget, guess / per_watt, owner, power_w)
    _to_watts(band, power_w)
    fault, utility = shannon_outcome(band, Curves(*curves), bps_per_nat, owner, power_w, rate_bps)
    return fault, utility, owner, power_w, rate_bps, mu * per_watt


@compiled
def _bidding(fields: Fields, enough_bps: Floats) -> Band:
    """The band as the search sees it: no queue is longer than what is enough for its user."""
    band = Band(*fields)
    backlog_bps = band.backlog_bps
    wanted_bps = enough_bps.copy() if len(enough_bps) else backlog_bps
    for user in range(min(len(enough_bps), len(backlog_bps))):
        wanted_bps[user] = min(wanted_bps[user], backlog_bps[user])
    return Band(band.sinr, band.width, band.free, wanted_bps, *fields[4:])


@inner
def _to_watts(band: Band, density: Floats) -> None:
    for n in range(len(density)):
        density[n] *= band.width[n] * band.even_w


@compiled
def _favour_short_queues(prices: Floats, backlog_bps: Floats) -> Floats:
    """Idle users do not bid. Among equal bids the shorter queue wins, so a long one cannot starve it."""
    bidding = np.empty(len(prices))
    for user in range(len(prices)):
        bidding[user] = prices[user]
        if len(backlog_bps):
            queued = backlog_bps[user]
            bidding[user] *= 1 + 1e-3 / (1 + np.log(1 + queued) / 16) if queued > 0 else 0.0
    return bidding
