"""The prices at which each kind of user can expect the rate it asks for, with the power just spent."""

import math
from functools import cache

import numpy as np
import scipy  # Its submodules load on first use, which keeps them out of a service that builds nothing.

from slotwise.numeric import Floats
from slotwise.pricing.auction import Auction, Expectation
from slotwise.pricing.spec import TableSpec
from slotwise.pricing.table import PRICE_CAP
from slotwise.radio.demand import bought_bps
from slotwise.radio.units import from_db

_PRICE_FLOOR = 1e-4  # As a part of the lowest choke price among the classes.
_PRICE_NODES = 600
_MOST_STEPS = 150
_LONGEST_STEP = 0.5
_LEAST_DAMPING = 1e-4
_DUAL_NOISE = 1e-5
_MOST_BRACKETS = 12
_SETTLED = 1e-5  # The search ends when no logarithm of a price would move by more.
_LEAST_ELASTICITY = 0.01


class Market:
    """The market for one number of users.

    Arrays have a value for each kind of user: all the SINR slices of one class, and then the next class.
    Each call to `clear` starts from the prices of the call before.
    """

    def __init__(self, spec: TableSpec, users: int) -> None:
        slices, carrier, classes = spec.slices, spec.carrier, range(len(spec.classes))
        self.class_of = np.repeat(classes, len(slices.share))
        sinr = np.tile(from_db(slices.mean_sinr_db) / carrier.gap, len(classes))
        self.auction = Auction(
            sinr, np.outer(spec.class_shares, slices.share).ravel(), users, carrier.equal_power
        )
        self.band_bps_per_nat = carrier.bps_per_nat * carrier.total_width
        self.demand_bps = spec.curves.demand_bps[self.class_of]

        cheapest = spec.choke_prices.min()
        prices = np.geomspace(_PRICE_FLOOR * cheapest, PRICE_CAP * spec.choke_prices, _PRICE_NODES).T
        bought = [[bought_bps(spec.curves, row, price) for price in prices[row]] for row in classes]
        self._log_prices = np.log(prices)[self.class_of]
        self._bought_bps = np.array(bought)[self.class_of]
        opening = np.log(cheapest / np.log1p(sinr.clip(1)))
        self._log_price = opening.clip(self._log_prices[:, 0], self._log_prices[:, -1])
        self._log_power_price = float(self.auction.share @ self._log_price)

    def clear(self, margin: float | Floats) -> tuple[Floats, float]:
        """The rate prices and the power price at which users ask for at least `margin` times their demand.

        There is one margin, or one a class.
        """
        margins = np.broadcast_to(margin, self.class_of[-1] + 1)[self.class_of]
        log_asked = np.log(np.maximum(self._bought_bps, (margins * self.demand_bps)[:, None]))
        near = self._log_power_price
        if not self.auction.equal_power:  # With no power to share out, its price is only a scale.
            near = self._spend_power(log_asked)
        self._settle(log_asked, near)
        return np.exp(self._log_price), math.exp(near)

    def _spend_power(self, log_asked: Floats) -> float:
        """The log of the power price at which the expected power is the budget."""

        @cache
        def overspent(log_power_price: float) -> float:
            power = self._settle(log_asked, log_power_price).power
            return math.asinh(self.auction.users * float(self.auction.share @ power) - 1)

        near = self._log_power_price
        step = math.copysign(0.1, overspent(near))
        for _ in range(_MOST_BRACKETS):
            if overspent(near + step) * step <= 0:
                return float(
                    scipy.optimize.brentq(overspent, near, near + step, xtol=1e-4, maxiter=25, disp=False)
                )
            near, step = near + step, math.copysign(min(3 * abs(step), 8), step)
        return near

    def _settle(self, log_asked: Floats, log_power_price: float) -> Expectation:
        """Newton's method on the log prices at one power price.

        The prices minimise a convex dual function. A step that raises it is taken back and damped, and a
        price that changes direction takes a shorter step next.
        """
        low, high = self._log_prices[:, 0], self._log_prices[:, -1]
        price, reach, last = self._log_price, np.full(len(low), _LONGEST_STEP), np.zeros(len(low))
        expected, damping = self.auction.expect(np.exp(price - log_power_price)), _LEAST_DAMPING
        dual, revenue = self._dual(price, log_power_price, expected, log_asked)
        for _ in range(_MOST_STEPS):
            nats = np.maximum(expected.nats, 1e-200)
            elasticity = np.maximum(expected.own_slope / nats, _LEAST_ELASTICITY)
            log_rate = np.log(nats * self.band_bps_per_nat)
            reply, reply_slope = self._best_reply(price, log_rate, elasticity, log_asked)
            if np.abs(reply - price).max() < _SETTLED:
                break
            coupling = (reply_slope / nats)[:, None] * expected.rival_slopes
            step = np.linalg.solve(np.eye(len(price)) * (1 + damping) + coupling, reply - price)
            reach = np.where(step * last < 0, np.minimum(reach, np.abs(last)) / 2, reach * 1.5)
            reach = reach.clip(_SETTLED, _LONGEST_STEP)
            moved = (price + step.clip(-reach, reach)).clip(low, high)
            trial = self.auction.expect(np.exp(moved - log_power_price))
            new_dual, new_revenue = self._dual(moved, log_power_price, trial, log_asked)
            if new_dual > dual + _DUAL_NOISE * revenue:
                damping = max(4 * damping, 0.02)
                reach = np.minimum(reach, np.abs(moved - price).max() / 2)
                last = np.zeros(len(low))
            else:
                price, expected, last = moved, trial, moved - price
                dual, revenue = new_dual, new_revenue
                damping = max(damping / 4, _LEAST_DAMPING)
        self._log_price, self._log_power_price = price, log_power_price
        return expected

    def _dual(
        self, log_price: Floats, log_power_price: float, expected: Expectation, log_asked: Floats
    ) -> tuple[float, float]:
        """The cell's profit plus the users' surplus, up to a constant; and the cell's revenue, for scale."""
        revenue = np.exp(log_price) * expected.nats
        profit = revenue - math.exp(log_power_price) * expected.power
        # The surplus falls by price × rate for each unit of log price; that is exponential between nodes.
        spacing = self._log_prices[:, 1:2] - self._log_prices[:, :1]
        log_paid = self._log_prices + log_asked
        passed = ((log_price[:, None] - self._log_prices[:, :-1]) / spacing).clip(0, 1)
        lost = (
            np.exp(log_paid[:, :-1]) * passed * spacing * scipy.special.exprel(np.diff(log_paid) * passed)
        ).sum(axis=1)
        share = self.auction.share
        return float(share @ (profit - lost / self.band_bps_per_nat)), float(share @ revenue)

    def _best_reply(
        self, price: Floats, log_rate: Floats, elasticity: Floats, log_asked: Floats
    ) -> tuple[Floats, Floats]:
        """Where each kind's rate, as a line in log price, meets what it asks for, within the price's bounds.

        It also returns how far that log price falls for each unit that the line rises.
        """
        excess = log_rate[:, None] + elasticity[:, None] * (self._log_prices - price[:, None]) - log_asked
        kinds, node = np.arange(len(price)), ((excess < 0).sum(axis=1) - 1).clip(0, _PRICE_NODES - 2)
        spacing = self._log_prices[:, 1] - self._log_prices[:, 0]
        rise = excess[kinds, node + 1] - excess[kinds, node]
        part = -excess[kinds, node] / rise
        inside = (part >= 0) & (part <= 1)
        return self._log_prices[kinds, node] + part.clip(0, 1) * spacing, inside * spacing / rise
