"""A whole recorded trace at once, with the future known: a yardstick for the policies that run in a cell.

After section III of Yang and Jordan's paper on outage constraints. Each user has a price for each window. A
slot is allocated at the mean price of the windows that hold it, and a window's price follows the gap between
the rate asked for and the rate received.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from slotwise.allocation.by_price import allocate_by_price
from slotwise.allocation.downlink.bids import dual_value
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import to_sinr
from slotwise.radio.curves import POINTS, Curves
from slotwise.radio.demand import bought_rates, tangents
from slotwise.radio.utility import User

__all__ = ["TracePlan", "plan_trace"]

_STAGE_ROUNDS = 20
_HIGHEST_CAP = 32.0  # In multiples of the choke price. A user that is still in outage there is given up.
_LOWEST_PRICE = 1e-6
_MARGIN_STEP = 0.005
_LONGEST_STEP = 0.3


@dataclass(frozen=True, eq=False)
class TracePlan:
    """The allocations of a whole trace, planned with its future known."""

    allocations: tuple[Allocation, ...]
    """One for each slot."""
    window_rate_bps: Floats
    """Shape (windows, users), for each full window of the trace."""
    utility: float
    """The users' total, averaged over the windows."""
    outage: Floats
    """For each user, the share of the windows in which its rate is under its demand."""
    target_met: bool
    upper_bound: float = math.inf
    """If `target_met`, no plan that meets the target has more utility. Otherwise no plan at all has more."""


def plan_trace(
    carrier: Carrier,
    users: Sequence[User],
    sinr: ArrayLike,
    window_slots: int,
    max_outage: float = 0.03,
    rounds: int = 200,
) -> TracePlan:
    """Maximise the mean utility of the window rates, with each user's outage at most `max_outage`.

    `sinr` is linear at even power, with shape (slots, users, subcarriers). A `max_outage` of 1 lifts the
    constraint. Each round allocates every slot once. The plan returned is that of the round with the least
    outage over the target and, among those, the most utility.
    """
    slots = _checked_slots(carrier, users, np.asarray(sinr))
    for name, value, high in (("window_slots", window_slots, len(slots)), ("rounds", rounds, 100_000)):
        if not 1 <= value <= high:
            raise InvalidInput(f"{name}: expected 1 to {high}, got {value}")
    if not 0 <= max_outage <= 1:
        raise InvalidInput(f"max_outage: expected 0 to 1, got {max_outage}")
    prices = _WindowPrices(slots[0].curves, len(slots) - window_slots + 1, max_outage)
    best, bound, free_bound = None, math.inf, math.inf
    for number in range(1, rounds + 1):
        slot_prices = _slot_prices(prices.prices, window_slots)
        plan = _allocate(slots, slot_prices, window_slots, max_outage)
        best = min(best or plan, plan, key=lambda p: ((p.outage - max_outage).clip(0).sum(), -p.utility))
        if number % _STAGE_ROUNDS == 0 or number == rounds:
            profit = _most_revenue(slots, slot_prices, plan) / len(prices.prices)
            surplus, free_surplus = prices.surplus()
            bound, free_bound = min(bound, profit + surplus), min(free_bound, profit + free_surplus)
            prices.raise_outage_prices(plan)
        prices.follow(plan.window_rate_bps)
    assert best is not None
    return replace(best, upper_bound=bound if best.target_met else free_bound)


def _checked_slots(carrier: Carrier, users: Sequence[User], sinr: Floats) -> list[Slot]:
    if sinr.ndim != 3 or not sinr.size:
        raise InvalidInput(f"sinr: expected shape [slots, users, subcarriers], got {list(sinr.shape)}")
    curves = Curves.of(users)
    for row in range(len(users)):
        if not curves.demand_bps[row] or not curves.weight[row]:
            raise InvalidInput(f"users[{row}]: expected a demand_bps and a positive weight")
    return [Slot(carrier, to_sinr(carrier, len(users), "sinr", each), curves) for each in sinr]


def _slot_prices(window_prices: Floats, window_slots: int) -> Floats:
    box = np.full(window_slots, 1 / window_slots)
    return np.stack([np.convolve(prices, box) for prices in window_prices.T], axis=1)


def _most_revenue(slots: list[Slot], slot_prices: Floats, plan: TracePlan) -> float:
    """A bound on Σ price × rate, over the slots and users, in any plan."""
    carrier, nats = slots[0].carrier, 0.0
    for slot, prices, allocation in zip(slots, slot_prices, plan.allocations, strict=True):
        # Any power price gives a bound, so a guess serves where the carrier's rule reports none.
        mu = allocation.power_price * carrier.even_power_w / carrier.bps_per_nat or prices.mean()
        nats += dual_value(slot.sinr, prices, mu, carrier.width, carrier.total_width)
    return carrier.bps_per_nat * nats


def _allocate(slots: list[Slot], slot_prices: Floats, window_slots: int, max_outage: float) -> TracePlan:
    curves, box = slots[0].curves, np.full(window_slots, 1 / window_slots)
    allocations, power_price = [], 0.0
    for slot, prices in zip(slots, slot_prices, strict=True):
        allocations.append(allocate_by_price(slot, prices, power_price))
        power_price = allocations[-1].power_price
    rates_bps = np.array([allocation.rate_bps for allocation in allocations])
    window_bps = np.stack([np.convolve(rates, box, "valid") for rates in rates_bps.T], axis=1)
    outage = (window_bps < curves.demand_bps).mean(axis=0)
    utility = float(np.sum([curves.utility(rates) for rates in window_bps])) / len(window_bps)
    met = bool((outage <= max_outage).all())
    return TracePlan(tuple(allocations), window_bps, utility, outage, met)


class _WindowPrices:
    """Each user's price in each window. It is capped at the user's choke price plus its outage price."""

    def __init__(self, curves: Curves, windows: int, max_outage: float) -> None:
        users = len(curves.kind)
        self._curves, self._max_outage = curves, max_outage
        self._choke = tangents(curves)[1]
        self.prices = np.full((windows, users), self._choke.min() / 2)
        self._cap, self._margin = np.ones(users), np.ones(users)
        self._given_up = np.zeros(users, bool)
        self._step, self._last_gap = np.full(users, _LONGEST_STEP / 3), np.zeros((windows, users))

    def surplus(self) -> tuple[float, float]:
        """The most utility less cost that the users can have per window, with and without the target."""
        bought = bought_rates(self._curves, self.prices)
        free, served = (
            np.array([self._curves.utility(row) for row in rates]) - self.prices * rates
            for rates in (bought, np.maximum(bought, self._curves.demand_bps))
        )
        for user in np.flatnonzero(self._curves.kind == POINTS):  # Its best rate may be a later point.
            rates, worth = self._curves.points[user].T
            later = self._curves.weight[user] * worth - np.outer(self.prices[:, user], rates)
            best = later.max(axis=1, where=rates >= self._curves.demand_bps[user], initial=-np.inf)
            served[:, user] = np.maximum(served[:, user], best)
        allowed = math.floor(self._max_outage * len(free) + 1e-9)
        relief = np.sort(free - served, axis=0)[len(free) - allowed :]
        return float(served.sum() + relief.sum()) / len(free), float(free.sum()) / len(free)

    def raise_outage_prices(self, plan: TracePlan) -> None:
        """For a user over the target, raise the cap if it binds in a window in outage, or else the margin."""
        over = (plan.outage > self._max_outage) & ~self._given_up
        short = plan.window_rate_bps < self._curves.demand_bps
        capped = (short & (self.prices > 0.99 * self._cap * self._choke)).any(axis=0)
        self._margin += (over & ~capped) * (_MARGIN_STEP + (self._margin - 1) / 2).clip(0, 0.05)
        self._cap[over & capped] *= 2
        self._given_up |= self._cap > _HIGHEST_CAP
        self._cap[self._given_up] = 1

    def follow(self, window_rate_bps: Floats) -> None:
        """Take a step in log price. A user whose gaps have just changed sign takes shorter steps."""
        asked = np.maximum(bought_rates(self._curves, self.prices), self._margin * self._curves.demand_bps)
        gap = np.log(asked / np.maximum(window_rate_bps, 1e-30)).clip(-1, 1)
        moved = (self.prices * np.exp(self._step * gap)).clip(
            _LOWEST_PRICE * self._choke.min(), self._cap * self._choke
        )
        gap *= moved != self.prices
        turned = (gap * self._last_gap).sum(axis=0) < 0
        self._step = (self._step * np.where(turned, 0.7, 1.15)).clip(1e-3, _LONGEST_STEP)
        self.prices, self._last_gap = moved, gap
