"""Estimates the most users of one class that any scheduler could carry, given the
true channel and no deadline.
"""

from collections.abc import Callable

import numpy as np

from slotwise.allocation import Slot, weighted_rate
from slotwise.numeric import Floats
from slotwise.radio.units import from_db, to_db
from slotwise_client.emulator.phy.sizes import formats_of
from slotwise_client.emulator.scenario import Scenario

_SLOTS = 1200
_BestRates = Callable[[Floats, Floats], Floats]
"""Takes a slot's SINRs and the users' prices, and returns the rates that maximise Σ price × rate."""


def common_rate_bps(scenario: Scenario, users: int) -> float:
    """The most that every user can have on average, once the worst `max_outage` of the channels are left out.

    The users stand at the quantiles of the population, and the window is endless. Prices are searched until
    the rates are equal; then Σ price × rate / Σ price is the dual bound on the common rate.
    """
    carrier, rng = scenario.carrier.resolve(), np.random.default_rng(0)
    served = round(users * (1 - scenario.max_outage))
    levels = scenario.max_outage + (1 - scenario.max_outage) * (np.arange(served) + 0.5) / served
    sinr_db, shares = scenario.population.resolve().spread(carrier)
    mean_sinr = from_db(np.quantile(sinr_db, levels, weights=shares, method="inverted_cdf"))
    best_rates = (_coded if scenario.transport_blocks else _shannon)(scenario, served)
    prices, bounds_bps = 1 / np.log1p(4 * mean_sinr), []
    for _ in range(_SLOTS):
        sinr = mean_sinr[:, None] * rng.exponential(size=(served, carrier.subcarriers))
        rate_bps = best_rates(sinr, prices)
        bounds_bps.append(prices @ rate_bps / prices.sum())
        prices = prices * np.exp(0.002 * (1 - rate_bps / bounds_bps[-1]))
    return float(np.mean(bounds_bps[_SLOTS // 2 :]))


def user_limit(scenario: Scenario) -> float:
    """The number of users at which `common_rate_bps` is the demand."""
    users, demand_bps = float(scenario.users), scenario.classes[0].demand_bps
    assert demand_bps is not None
    for _ in range(3):  # The total rate grows only slowly with the users, so this settles at once.
        served = round(round(users) * (1 - scenario.max_outage))
        users = served * common_rate_bps(scenario, round(users)) / demand_bps / (1 - scenario.max_outage)
    return users


def _shannon(scenario: Scenario, users: int) -> _BestRates:
    carrier, callers = scenario.carrier.resolve(), [scenario.classes[0].resolve()] * users
    return lambda sinr, prices: weighted_rate(Slot.of(carrier, callers, sinr=sinr), prices).rate_bps


def _coded(scenario: Scenario, users: int) -> _BestRates:
    """The best rates on the `mcs` link, with one layer at even power.

    It is optimistic: each unit has its own code rate, and a block always decodes above the SINR of 50% BLER.
    """
    band, tdd = scenario.carrier.resolve(), scenario.tdd
    slots = [
        formats_of(scenario.carrier, tdd.special_symbols if letter == "S" else None)
        for letter in tdd.pattern.replace("U", "")
    ]
    levels_db, units = slots[0].midpoint_db[0, -1], np.arange(band.subcarriers)
    prb_bps = sum(each.bits[0, -1] for each in slots) / (
        len(tdd.pattern) * scenario.seconds * band.total_width
    )

    def best_rates(sinr: Floats, prices: Floats) -> Floats:
        rate_bps = np.interp(to_db(sinr), np.maximum.accumulate(levels_db), prb_bps, left=0) * band.width
        owner = (prices[:, None] * rate_bps).argmax(axis=0)
        return np.asarray(np.bincount(owner, rate_bps[owner, units], users), float)

    return best_rates
