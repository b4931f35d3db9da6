"""The least concave curve over each user's utility, between a lowest and a highest rate.

Rates are in the kernel's unit, nats on a width of one subcarrier.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from slotwise.numeric import Floats, Records, compiled
from slotwise.radio.curves import LOG, POINTS, SIGMOID, SIGMOID_KNEE, STEP, Curves, utility_at

_CORNER = np.dtype([("rate", float), ("worth", float), ("slope", float)])
_TAIL = np.dtype(
    [("last", np.int64), ("top", float), ("kind", np.int64), ("demand", float), ("weight", float)]
)
_LN2 = math.log(2)


class Hull(NamedTuple):
    """Each user's envelope: corners joined by lines, then a tail along its sigmoid or log curve."""

    corners: Records
    """By user and corner, with the slope up to the next."""
    tails: Records
    """A user each: the curve from its `last` corner up to the rate `top`."""


def envelop(curves: Curves, scale: float, low_bps: Floats, high_bps: Floats) -> Hull:
    """`scale` is the bit/s in one nat."""
    users, points, _ = curves.points.shape
    hull = Hull(np.zeros((users, points + 2), _CORNER), np.zeros(users, _TAIL))
    _fill(curves, scale, low_bps, high_bps, *hull)
    return hull


@compiled
def _fill(curves: Curves, scale: float, low: Floats, high: Floats, corners: Records, tails: Records) -> None:
    kind, demand_bps, weight, points = curves
    for k in range(len(kind)):
        demand, start, end, own, tail = demand_bps[k], low[k], high[k], corners[k], tails[k]
        curved = kind[k] <= LOG and demand > 0 and weight[k] > 0
        worth = utility_at(curves, k, start)
        own[0]["rate"], own[0]["worth"] = start / scale, worth
        count, final = points.shape[1] if kind[k] == POINTS else 0, end
        if kind[k] == STEP and demand > 0:
            final = demand
        elif curved:
            convex = kind[k] == SIGMOID and start < SIGMOID_KNEE * demand
            final = demand * _tangent_from(start / demand, worth / weight[k]) if convex else start
        last = 0
        for i in range(count + 1):
            rate_bps = min(points[k, i, 0] if i < count else final, end)
            rate, worth = rate_bps / scale, utility_at(curves, k, rate_bps)
            if rate > own[last]["rate"] and worth > own[last]["worth"]:
                while True:
                    slope = (worth - own[last]["worth"]) / (rate - own[last]["rate"])
                    if last == 0 or slope < own[last - 1]["slope"]:
                        break
                    last -= 1
                own[last]["slope"] = slope
                last += 1
                own[last]["rate"], own[last]["worth"], own[last]["slope"] = rate, worth, 0.0
        tail["last"], tail["top"] = last, end / scale if curved else own[last]["rate"]
        tail["kind"], tail["demand"], tail["weight"] = kind[k], demand / scale, weight[k]


@compiled
def _tangent_from(x: float, worth: float) -> float:
    """Where the line from a point on the unit sigmoid's convex part touches its concave part."""
    y = 1.0  # The utility there: Newton's method comes down on it.
    for _ in range(40):
        step = (2 / 3 - x - 2 * y * y * y / 3 + worth * y * y) / (2 * y * (y - worth))
        if not step < -1e-13:
            break
        y += step
    return (y * y * y + 2) / 3


@compiled
def buy(
    corners: Records, tail: Any, price: float, offered: float
) -> tuple[float, float, float, float, float]:
    """The rate a user wants at a price; where it is indifferent along a line, the one nearest to `offered`.

    Also returns that rate's worth, −d rate / d ln price, and the lowest and highest price between which the
    rate changes smoothly. The two are equal when the user is content on a line.
    """
    last, at = tail["last"], 0
    while at < last and corners[at]["slope"] > price:
        at += 1
    if at < last and corners[at]["slope"] == price:
        if offered > corners[at + 1]["rate"]:
            at += 1
        elif offered >= corners[at]["rate"]:
            return offered, corners[at]["worth"] + price * (offered - corners[at]["rate"]), 0.0, price, price
    rate, ceiling = corners[at]["rate"], corners[at - 1]["slope"] if at else 1e200
    if at < last or tail["top"] <= rate:
        return rate, corners[at]["worth"], 0.0, corners[at]["slope"], ceiling
    demand, weight = tail["demand"], tail["weight"]
    ratio = weight / (demand * price)
    if tail["kind"] == LOG:
        wanted, give = demand * (ratio / _LN2 - 1), demand * ratio / _LN2
    else:
        cube = ratio * math.sqrt(ratio)
        wanted, give = demand * (cube + 2) / 3, demand * cube / 2
    if wanted < rate * (1 - 1e-9):
        return rate, corners[at]["worth"], 0.0, 0.0, ceiling
    if wanted > tail["top"]:
        wanted, give = tail["top"], 0.0
    x = wanted / demand
    worth = math.log1p(x) / _LN2 if tail["kind"] == LOG else (3 * x - 2) ** (1 / 3)
    return wanted, weight * worth, give, 0.0, ceiling


@compiled
def lines_under(hull: Hull, rate: Floats) -> Floats:
    """Rows: the first and last rate of the line each user's rate lies on, and the envelope's height there.

    The height is 0 for a rate on no line.
    """
    found = np.zeros((3, len(rate)))
    for k in range(len(rate)):
        for at in range(hull.tails[k]["last"]):
            corner, end = hull.corners[k, at], hull.corners[k, at + 1]["rate"]
            if corner["rate"] < rate[k] < end:
                found[0, k], found[1, k] = corner["rate"], end
                found[2, k] = corner["worth"] + corner["slope"] * (rate[k] - corner["rate"])
    return found
