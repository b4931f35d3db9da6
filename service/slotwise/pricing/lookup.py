"""A user's price from a table, by class, mean SINR, user count and margin. Compiled, for every slot."""

import math

import numpy as np

from slotwise.numeric import Floats, compiled
from slotwise.radio.curves import POINTS, Curves


@compiled
def locate(nodes: Floats, value: float) -> tuple[int, int, float]:
    """The rising nodes on either side of `value`, and how far it is from the first. Held at the ends."""
    low, high = 0, len(nodes) - 1
    if value <= nodes[low]:
        return low, low, 0.0
    if value >= nodes[high]:
        return high, high, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] <= value:
            low = middle
        else:
            high = middle
    return low, high, (value - nodes[low]) / (nodes[high] - nodes[low])


@compiled
def log_price_at(
    log_prices: Floats, count: int, row: int, margin: tuple[int, int, float], sinr: tuple[int, int, float]
) -> float:
    """Interpolate one user count and class between the margins and the slices that `locate` found."""
    total = 0.0
    for index, part in ((margin[0], 1 - margin[2]), (margin[1], margin[2])):
        low, high = log_prices[count, row, index, sinr[0]], log_prices[count, row, index, sinr[1]]
        total += part * (low + sinr[2] * (high - low))
    return total


@compiled
def nearest_class(classes: Curves, users: Curves, user: int) -> int:
    """Of the classes with the user's curve, the one nearest in weight and then in demand."""
    best, least = 0, np.inf
    if len(classes.kind) == 1:
        return best
    for row in range(len(classes.kind)):
        if classes.kind[row] != users.kind[user]:
            continue
        heavier = abs(math.log(users.weight[user] / classes.weight[row]))
        distance = abs(math.log(max(users.demand_bps[user], 1e-30) / classes.demand_bps[row]))
        distance += heavier + 1e3 * (heavier > 0.011)
        if users.kind[user] == POINTS:
            ours, theirs = classes.points, users.points
            for i in range(max(ours.shape[1], theirs.shape[1])):
                j, k = min(i, ours.shape[1] - 1), min(i, theirs.shape[1] - 1)
                distance += 1e6 * (
                    ours[row, j, 0] != theirs[user, k, 0] or ours[row, j, 1] != theirs[user, k, 1]
                )
        if distance < least:
            best, least = row, distance
    return best
