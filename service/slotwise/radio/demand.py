"""What a user buys at a price: the rate with the most utility less cost, and where it stops buying.

The functions of one user also run as plain Python, so building a price table compiles none of them.
"""

import math

import numpy as np

from slotwise.numeric import Floats, compiled, inner
from slotwise.radio.curves import LOG, POINTS, STEP, Curves, utility_at


@inner
def tangent_bps(curves: Curves, user: int) -> float:
    """The rate with the most utility per bit, or 0 for a log curve. A user buys at least this or nothing."""
    if curves.kind[user] == LOG:
        return 0.0
    if curves.kind[user] != POINTS:
        return float(curves.demand_bps[user])
    points, best = curves.points, 1
    for i in range(2, points.shape[1]):
        if points[user, i, 1] * points[user, best, 0] > points[user, best, 1] * points[user, i, 0]:
            best = i
    return float(points[user, best, 0])


@inner
def choke_price(curves: Curves, user: int) -> float:
    """The price, in utility for each bit/s, above which the user buys nothing. The user needs a demand."""
    if curves.kind[user] == LOG:
        return float(curves.weight[user]) / float(curves.demand_bps[user]) / math.log(2)
    rate_bps = tangent_bps(curves, user)
    return utility_at(curves, user, rate_bps) / rate_bps


@inner
def bought_bps(curves: Curves, user: int, price: float) -> float:
    """The rate that maximises utility − price × rate, for a positive price. The user needs a demand."""
    choke = choke_price(curves, user)
    if price > choke:
        return 0.0
    kind, demand_bps = curves.kind[user], float(curves.demand_bps[user])
    if kind == STEP:
        return demand_bps
    if kind == LOG:
        return demand_bps * (choke / price - 1)
    if kind == POINTS:
        points, weight = curves.points, curves.weight[user]
        best_bps = tangent_bps(curves, user)
        surplus = (choke - price) * best_bps
        for i in range(1, points.shape[1]):
            rate_bps, worth = points[user, i, 0], weight * points[user, i, 1]
            if worth - price * rate_bps > surplus:
                best_bps, surplus = rate_bps, worth - price * rate_bps
        return best_bps
    ratio = choke / price
    return demand_bps * (ratio * math.sqrt(ratio) + 2) / 3


@compiled
def tangents(curves: Curves) -> tuple[Floats, Floats]:
    """Each user's tangent rate and choke price. Both are 0 for a user with no demand."""
    rates_bps, prices = np.zeros(len(curves.kind)), np.zeros(len(curves.kind))
    for user in range(len(prices)):
        if curves.demand_bps[user] > 0:
            rates_bps[user], prices[user] = tangent_bps(curves, user), choke_price(curves, user)
    return rates_bps, prices


@compiled
def bought_rates(curves: Curves, prices: Floats) -> Floats:
    """`bought_bps` at each of `prices`, whose shape is (windows, users)."""
    rates_bps = np.empty(prices.shape)
    for window in range(prices.shape[0]):
        for user in range(prices.shape[1]):
            rates_bps[window, user] = bought_bps(curves, user, prices[window, user])
    return rates_bps
