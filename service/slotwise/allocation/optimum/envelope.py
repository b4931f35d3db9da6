"""Each user's concave envelope: the least concave curve over its utility, between two rates.

Rates are in the kernel's unit, which is nats on a width of one subcarrier.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Record, Records, compiled, inner, record_type
from slotwise.radio.curves import LOG, POINTS, SIGMOID, SIGMOID_KNEE, STEP, Curves, utility_at

_CORNER = record_type([("rate", float), ("worth", float), ("slope", float)])
_TAIL = record_type(
    [("last_corner", np.int64), ("top_rate", float), ("kind", np.int64), ("demand", float), ("weight", float)]
)
_LN2 = math.log(2)


class Hull(NamedTuple):
    """Each user's envelope: corners joined by lines, and then a tail along its sigmoid or log curve."""

    corners: Records
    """Shape (users, corners). Each has the slope of the line to the next corner."""
    tails: Records
    """For each user, the curve that runs from its `last_corner` up to its `top_rate`."""


def envelop(curves: Curves, bps_per_nat: float, low_bps: Floats, high_bps: Floats) -> Hull:
    users, points, _ = curves.points.shape
    hull = Hull(np.zeros((users, points + 2), _CORNER), np.zeros(users, _TAIL))
    _fill(curves, bps_per_nat, low_bps, high_bps, *hull)
    return hull


@compiled
def _fill(
    curves: Curves, bps_per_nat: float, low_bps: Floats, high_bps: Floats, corners: Records, tails: Records
) -> None:
    for k in range(len(tails)):
        kind, demand, weight = curves.kind[k], curves.demand_bps[k], curves.weight[k]
        start, end, tail, corner = low_bps[k], high_bps[k], tails[k], corners[k, 0]
        curved = kind <= LOG and demand > 0 and weight > 0
        corner.rate, corner.worth = start / bps_per_nat, utility_at(curves, k, start)
        count, final = curves.points.shape[1] if kind == POINTS else 0, end
        if kind == STEP and demand > 0:
            final = demand
        elif curved:
            convex = kind == SIGMOID and start < SIGMOID_KNEE * demand
            final = demand * _tangent_from(start / demand, corner.worth / weight) if convex else start
        last = 0
        for i in range(count + 1):
            rate_bps = min(curves.points[k, i, 0] if i < count else final, end)
            rate, worth = rate_bps / bps_per_nat, utility_at(curves, k, rate_bps)
            if rate > corner.rate and worth > corner.worth:
                while True:  # Drop the corners that the line to the new one passes over.
                    corner.slope = (worth - corner.worth) / (rate - corner.rate)
                    if last == 0 or corner.slope < corners[k, last - 1].slope:
                        break
                    last -= 1
                    corner = corners[k, last]
                last += 1
                corner = corners[k, last]
                corner.rate, corner.worth, corner.slope = rate, worth, 0.0
        tail.last_corner, tail.top_rate = last, end / bps_per_nat if curved else corner.rate
        tail.kind, tail.demand, tail.weight = kind, demand / bps_per_nat, weight


@inner
def _tangent_from(x: float, worth: float) -> float:
    """Where the line from a point on the unit sigmoid's convex part touches its concave part."""
    y = 1.0  # This is the utility at that point. Newton's method approaches it from above.
    for _ in range(40):
        step = (2 / 3 - x - 2 * y * y * y / 3 + worth * y * y) / (2 * y * (y - worth))
        if not step < -1e-13:
            break
        y += step
    return (y * y * y + 2) / 3


@inner
def buy(
    corners: Records, user: int, tail: Record, price: float, offered: float
) -> tuple[float, float, float, float, float]:
    """The rate that a user wants at a price. If a whole line is equally good, the rate nearest to `offered`.

    It also returns that rate's worth, the slope of the demand (−d rate / d ln price), and the lowest and the
    highest price between which the rate changes smoothly. Those two are equal for a rate inside a line.
    """
    at, corner, ceiling = 0, corners[user, 0], 1e200
    while at < tail.last_corner and corner.slope >= price:
        following = corners[user, at + 1]
        if corner.slope == price and offered <= following.rate:
            if offered >= corner.rate:
                return offered, corner.worth + price * (offered - corner.rate), 0.0, price, price
            break
        at, corner, ceiling = at + 1, following, corner.slope
    if at < tail.last_corner or tail.top_rate <= corner.rate:
        return corner.rate, corner.worth, 0.0, corner.slope, ceiling
    demand = tail.demand
    ratio = tail.weight / (demand * price)
    if tail.kind == LOG:
        wanted, demand_slope = demand * (ratio / _LN2 - 1), demand * ratio / _LN2
    else:
        cube = ratio * math.sqrt(ratio)
        wanted, demand_slope = demand * (cube + 2) / 3, demand * cube / 2
    if wanted < corner.rate * (1 - 1e-9):
        return corner.rate, corner.worth, 0.0, 0.0, ceiling
    if wanted > tail.top_rate:
        wanted, demand_slope = tail.top_rate, 0.0
    x = wanted / demand
    worth = math.log1p(x) / _LN2 if tail.kind == LOG else (3 * x - 2) ** (1 / 3)
    return wanted, tail.weight * worth, demand_slope, 0.0, ceiling


@compiled
def find_lines(corners: Records, tails: Records, rates: Floats, found: Floats) -> None:
    """For each rate that lies inside a line, write the line's first and last rate and its height at the rate.

    `found` has shape (3, users). It is left as it is for the other users.
    """
    for k in range(len(rates)):
        rate = rates[k]
        for at in range(tails[k].last_corner):
            corner, end = corners[k, at], corners[k, at + 1].rate
            if corner.rate < rate < end:
                found[0, k], found[1, k] = corner.rate, end
                found[2, k] = corner.worth + corner.slope * (rate - corner.rate)
