"""The least concave curve over each user's utility, between a lowest and a highest rate.

An envelope is a row of numbers: corners joined by lines, then a tail that follows a sigmoid or log curve up
to the highest rate. Rates are in the kernel's unit, nats on a width of one subcarrier.
"""

import math

import numpy as np

from slotwise.numeric import Floats, Ints, compiled
from slotwise.radio.utility import LOG, POINTS, SIGMOID, SIGMOID_KNEE, STEP, Curves, utility_at

LAST, TOP, KIND, DEMAND, WEIGHT, RATE, WORTH, SLOPE = range(8)
"""The columns. Corner i adds 3 i to the last three, and LAST is that offset for the last corner."""
_LN2 = math.log(2)


@compiled
def envelop(
    kind: Ints, demand_bps: Floats, weight: Floats, points: Floats, scale: float, low: Floats, high: Floats
) -> Floats:
    """A row for each user. `low` and `high` are in bit/s, and `scale` is the bit/s in one nat."""
    curves = Curves(kind, demand_bps, weight, points)
    hull = np.zeros((len(kind), RATE + 3 * (points.shape[1] + 2)))
    inner = np.empty(points.shape[1] + 1)
    for k in range(len(kind)):
        demand, start, end = demand_bps[k], low[k], high[k]
        curved = kind[k] <= LOG and demand > 0 and weight[k] > 0
        worth = utility_at(curves, k, start)
        hull[k, RATE], hull[k, WORTH] = start / scale, worth
        count = points.shape[1] if kind[k] == POINTS else 0
        for i in range(count):
            inner[i] = points[k, i, 0]
        inner[count] = end
        if kind[k] == STEP and demand > 0:
            inner[count] = demand
        elif curved:
            convex = kind[k] == SIGMOID and start < SIGMOID_KNEE * demand
            inner[count] = demand * _tangent_from(start / demand, worth / weight[k]) if convex else start
        last = 0
        for i in range(count + 1):
            rate_bps = min(inner[i], end)
            rate, worth = rate_bps / scale, utility_at(curves, k, rate_bps)
            if rate > hull[k, RATE + last] and worth > hull[k, WORTH + last]:
                while True:
                    slope = (worth - hull[k, WORTH + last]) / (rate - hull[k, RATE + last])
                    if last == 0 or slope < hull[k, SLOPE + last - 3]:
                        break
                    last -= 3
                hull[k, SLOPE + last] = slope
                last += 3
                hull[k, RATE + last], hull[k, WORTH + last], hull[k, SLOPE + last] = rate, worth, 0.0
        hull[k, LAST], hull[k, TOP] = last, end / scale if curved else hull[k, RATE + last]
        hull[k, KIND], hull[k, DEMAND], hull[k, WEIGHT] = kind[k], demand / scale, weight[k]
    return hull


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
def buy(hull: Floats, k: int, price: float, offered: float) -> tuple[float, float, float, float, float]:
    """The rate a user wants at a price; where it is indifferent along a line, the one nearest to `offered`.

    Also returns that rate's worth, −d rate / d ln price, and the lowest and highest price between which the
    rate changes smoothly. The two are equal when the user is content on a line.
    """
    last, at = int(hull[k, LAST]), 0
    while at < last and hull[k, SLOPE + at] > price:
        at += 3
    if at < last and hull[k, SLOPE + at] == price:
        if offered > hull[k, RATE + at + 3]:
            at += 3
        elif offered >= hull[k, RATE + at]:
            return offered, hull[k, WORTH + at] + price * (offered - hull[k, RATE + at]), 0.0, price, price
    rate, ceiling = hull[k, RATE + at], hull[k, SLOPE + at - 3] if at else 1e200
    if at < last or hull[k, TOP] <= rate:
        return rate, hull[k, WORTH + at], 0.0, hull[k, SLOPE + at], ceiling
    demand, weight = hull[k, DEMAND], hull[k, WEIGHT]
    ratio = weight / (demand * price)
    if hull[k, KIND] == LOG:
        wanted, give = demand * (ratio / _LN2 - 1), demand * ratio / _LN2
    else:
        cube = ratio * math.sqrt(ratio)
        wanted, give = demand * (cube + 2) / 3, demand * cube / 2
    if wanted < rate * (1 - 1e-9):
        return rate, hull[k, WORTH + at], 0.0, 0.0, ceiling
    if wanted > hull[k, TOP]:
        wanted, give = hull[k, TOP], 0.0
    x = wanted / demand
    worth = math.log1p(x) / _LN2 if hull[k, KIND] == LOG else (3 * x - 2) ** (1 / 3)
    return wanted, weight * worth, give, 0.0, ceiling


@compiled
def lines_under(hull: Floats, rate: Floats) -> Floats:
    """Rows: the first and last rate of the line each user's rate lies on, and the envelope's height there.

    The height is 0 for a rate on no line.
    """
    found = np.zeros((3, len(rate)))
    for k in range(len(rate)):
        for at in range(0, int(hull[k, LAST]), 3):
            start, end = hull[k, RATE + at], hull[k, RATE + at + 3]
            if start < rate[k] < end:
                found[0, k], found[1, k] = start, end
                found[2, k] = hull[k, WORTH + at] + hull[k, SLOPE + at] * (rate[k] - start)
    return found
