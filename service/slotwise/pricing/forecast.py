"""The outage and the utility that a set of prices will give.

A user's mean rate depends on where the other users happen to be. We draw many such drops, and in each find
the power price that spends the power and, from the winning probability, every user's mean and variance of
rate. Over a window the rate is then normal.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import scipy

from slotwise.numeric import Floats, Ints
from slotwise.pricing.market import Market
from slotwise.pricing.spec import TableSpec

_USERS_DRAWN = 100_000
_FEWEST_DROPS, _MOST_DROPS = 200, 6000
_POWER_PRICE_STEP = 0.25  # The step in the logarithm of the power price.
_MOST_STEPS = 100
_QUANTILES = np.array([NormalDist().inv_cdf((eighth + 0.5) / 8) for eighth in range(8)])


class Forecast(NamedTuple):
    class_outage: Floats
    error: Floats
    """The standard error of each class's outage, from the finite number of drops."""
    utility: float

    @property
    def cautious_outage(self) -> Floats:
        """Each class's outage plus two standard errors. This is what must meet the target."""
        return self.class_outage + 2 * self.error


class Drops:
    """Random drops of users. Every forecast uses the same ones, so that forecasts differ only by prices."""

    def __init__(self, spec: TableSpec, market: Market) -> None:
        self._spec, self._market, auction = spec, market, market.auction
        drops = min(max(_USERS_DRAWN // auction.users, _FEWEST_DROPS), _MOST_DROPS)
        # Each kind is drawn in exact proportion to its share. Only the grouping into drops is random.
        edges = np.cumsum(auction.share)[:-1]
        kinds = np.searchsorted(edges, (np.arange(drops * auction.users) + 0.5) / (drops * auction.users))
        np.random.default_rng(auction.users).shuffle(kinds)
        self._present = np.zeros((drops, len(auction.share)))
        np.add.at(self._present, (np.arange(len(kinds)) % drops, kinds), 1)

    def forecast(self, prices: Floats, power_price: float) -> Forecast:
        """`prices` has one for each kind. `power_price` is where the search for each drop's own begins."""
        spec, market, carrier = self._spec, self._market, self._spec.carrier
        drop, kind = np.nonzero(self._present)
        nats, square = self._moments(prices / power_price)[:, drop, kind]
        units = carrier.total_width**2 / float(carrier.width @ carrier.width)
        variance = np.maximum(square - nats**2, 1e-200) / (units * spec.window_slots)
        rate_bps, deviation_bps = market.band_bps_per_nat * nats, market.band_bps_per_nat * np.sqrt(variance)
        users, class_of = self._present[drop, kind], market.class_of[kind]

        curves = spec.curves.take(class_of)
        utility = np.mean(
            [curves.utility((rate_bps + z * deviation_bps).clip(0)) @ users for z in _QUANTILES]
        )
        outages, members = np.zeros((2, len(self._present), len(spec.classes)))
        np.add.at(
            outages,
            (drop, class_of),
            users * scipy.special.ndtr((curves.demand_bps - rate_bps) / deviation_bps),
        )
        np.add.at(members, (drop, class_of), users)
        drawn = members.sum(axis=0).clip(1)
        outage = outages.sum(axis=0) / drawn
        error = np.sqrt(((outages - outage * members) ** 2).sum(axis=0)) / drawn
        return Forecast(outage, error, float(utility) / len(self._present))

    def _moments(self, level: Floats) -> Floats:
        """Shape (2, drops, kinds): the mean and the mean square of a user's nats on one subcarrier.

        Each drop's power price is stepped up if it overspends, and down if not, until it crosses the budget.
        """
        everyone = np.arange(len(self._present))
        moments, spent = self._at(level, everyone)
        if self._spec.carrier.equal_power:
            return moments
        overspent = spent > 1
        for direction, rows in ((1, everyone[overspent]), (-1, everyone[~overspent])):
            for step in range(1, _MOST_STEPS):
                if not len(rows):
                    break
                beyond, now = self._at(level * math.exp(-direction * step * _POWER_PRICE_STEP), rows)
                crossed, part = (now > 1) != overspent[rows], np.ones(len(rows))
                before = np.log(spent[rows[crossed]])
                part[crossed] = before / (before - np.log(now[crossed]))
                moments[:, rows] += part[:, None] * (beyond - moments[:, rows])
                spent[rows] = now
                rows = rows[~crossed]
        return moments

    def _at(self, level: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The moments for these drops at one power price, and the share of the power that each spends."""
        present = self._present[rows]

        def none_above(above: Floats) -> Floats:
            return np.exp(present @ np.log(np.maximum(1 - above, 1e-100)))

        offers = self._market.auction.offers(level, none_above)
        all_below = none_above(offers.above)
        weights = offers.weight / np.maximum(1 - offers.above, 1e-100)  # A user is not its own rival.
        carried = weights * offers.nats
        moments = np.stack([all_below @ carried.T, all_below @ (carried * offers.nats).T])
        spent = np.einsum("db,db->d", all_below, present @ (weights * offers.power))
        return moments * (present > 0), np.maximum(spent, 1e-200)
