"""What a user buys at a price: the rate with the most utility less cost, and where it stops buying."""

import math

from slotwise.numeric import compiled
from slotwise.radio.curves import LOG, POINTS, STEP, Curves, utility_at


@compiled
def tangent_bps(curves: Curves, user: int) -> float:
    """The rate with the most utility a bit. A user buys at least this or nothing. 0 for a log curve."""
    if curves.kind[user] == LOG:
        return 0.0
    if curves.kind[user] != POINTS:
        return float(curves.demand_bps[user])
    points, best = curves.points, 1
    for i in range(2, points.shape[1]):
        if points[user, i, 1] * points[user, best, 0] > points[user, best, 1] * points[user, i, 0]:
            best = i
    return float(points[user, best, 0])


@compiled
def choke_price(curves: Curves, user: int) -> float:
    """The price, in utility for each bit/s, above which the user buys nothing. The user needs a demand."""
    if curves.kind[user] == LOG:
        return float(curves.weight[user] / curves.demand_bps[user]) / math.log(2)
    rate_bps = tangent_bps(curves, user)
    return utility_at(curves, user, rate_bps) / rate_bps


@compiled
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
            if weight * points[user, i, 1] - price * points[user, i, 0] > surplus:
                best_bps = points[user, i, 0]
                surplus = weight * points[user, i, 1] - price * best_bps
        return best_bps
    ratio = choke / price
    return demand_bps * (ratio * math.sqrt(ratio) + 2) / 3
