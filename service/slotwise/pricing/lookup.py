"""Each slot's prices from a table, by class, mean SINR, number of users and rate margin."""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Records, compiled, inner
from slotwise.radio.curves import POINTS, Curves

_NEAR_CAP = 0.95


class PackedTable(NamedTuple):
    """A table as compiled code takes it."""

    user_counts: Floats
    rate_margins: Floats
    """The margin that the table chose for each of `user_counts`."""
    solved_margins: Floats
    mean_sinr_db: Floats
    log_prices: Floats
    """Shape (user counts, classes, solved margins, SINR slices)."""
    choke_prices: Floats


class MarginRule(NamedTuple):
    """How a cell sets its rate margin, and how it moves the margin with the outage."""

    given_margin: float
    """0 means the table's margin."""
    price_cap: float
    """In multiples of the choke price."""
    gain: float
    """The margin's change in one slot if every user is in outage. 0 holds the margin fixed."""
    allowed_outage: float
    window_slots: float


@compiled
def table_prices(
    table: PackedTable,
    classes: Curves,
    curves: Curves,
    users: Records,
    rule: MarginRule,
    memory: Floats,
    prices: Floats,
) -> float:
    """Write the users' `prices`, and return the margin that they were set at.

    `users` are the records of the cell's history. `memory[0]` is how far the margin has moved from where it
    started, and is updated for the next slot.
    """
    user_counts, rate_margins, solved_margins, slices_db, log_prices, choke_prices = table
    competing = 0.0
    for k in range(len(users)):
        competing += users[k].sendable_bps > 0
    fewer, more, part = _locate(user_counts, competing)
    start = rule.given_margin or rate_margins[fewer] + part * (rate_margins[more] - rate_margins[fewer])
    shift = 0.0 if math.isnan(memory[0]) else memory[0]
    lowest, highest = solved_margins[0], solved_margins[-1]
    margin: float = min(max(start + shift, lowest), highest)

    excess = 0.0
    for k in range(len(users)):
        user, row = users[k], _nearest_class(classes, curves, k)
        # If the slot's demand for a user differs from its class's, the ratio acts as a further margin.
        asked = _locate(solved_margins, margin * curves.demand_bps[k] / classes.demand_bps[row])
        sinr = _locate(slices_db, user.mean_sinr_db)
        log_price = (1 - part) * _log_price_at(log_prices, fewer, row, asked, sinr)
        price = math.exp(log_price + part * _log_price_at(log_prices, more, row, asked, sinr))
        prices[k] = min(price, rule.price_cap) * choke_prices[row]
        # A higher margin cannot help a user at the cap or under the lowest slice. It only helps its rivals.
        curable = price < _NEAR_CAP * rule.price_cap and user.mean_sinr_db >= slices_db[0]
        if curable and user.busy_slots >= rule.window_slots:
            excess += user.in_outage - rule.allowed_outage
    if rule.gain and competing:
        memory[0] = min(max(margin + rule.gain * excess / competing, lowest), highest) - start
    return margin


@inner
def _locate(nodes: Floats, value: float) -> tuple[int, int, float]:
    """The indices of the rising nodes around `value`, and its fraction of the way between them, or an end."""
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


@inner
def _log_price_at(
    log_prices: Floats, count: int, row: int, margin: tuple[int, int, float], sinr: tuple[int, int, float]
) -> float:
    """Interpolate one user count and class between the margins and the slices that `_locate` found."""
    total = 0.0
    for index, part in ((margin[0], 1 - margin[2]), (margin[1], margin[2])):
        low, high = log_prices[count, row, index, sinr[0]], log_prices[count, row, index, sinr[1]]
        total += part * (low + sinr[2] * (high - low))
    return total


@inner
def _nearest_class(classes: Curves, users: Curves, user: int) -> int:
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
